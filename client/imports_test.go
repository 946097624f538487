package client_test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const module = "github.com/winnow-sync/winnow"

// A listedPackage is the part of the output of "go list -json" that the test needs.
type listedPackage struct {
	ImportPath string
	Dir        string
	Imports    []string
}

// listOwnPackages runs "go list", and returns the listed packages of this module.
func listOwnPackages(t *testing.T, args ...string) (own []listedPackage) {
	t.Helper()
	list := exec.CommandContext(t.Context(), "go", append([]string{"list", "-json=ImportPath,Dir,Imports"}, args...)...)
	list.Stderr = t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	decoder := json.NewDecoder(bytes.NewReader(out))
	for decoder.More() {
		var p listedPackage
		if err := decoder.Decode(&p); err != nil {
			t.Fatal(err)
		}
		if strings.HasPrefix(p.ImportPath, module+"/") {
			own = append(own, p)
		}
	}
	if len(own) == 0 {
		t.Fatalf("go list %v named no package of %s", args, module)
	}
	return own
}

func isServer(importPath string) bool {
	// A package that is compiled again for a test is listed as "path [path.test]".
	importPath, _, _ = strings.Cut(importPath, " ")
	return strings.HasPrefix(importPath+"/", module+"/server/")
}

// "go mod tidy" downloads the dependencies of every package that a program imports,
// directly or not, and those of the tests of all these packages.
func TestAProgramThatImportsAClientDoesNotDownloadTheServer(t *testing.T) {
	args := []string{"-deps", "-test"}
	for _, p := range listOwnPackages(t, "-deps", module+"/client", module+"/client/text") {
		args = append(args, p.ImportPath)
	}
	for _, p := range listOwnPackages(t, args...) {
		// Reading the folder makes "go test" run this test again when a file in it changes.
		if _, err := os.ReadDir(p.Dir); err != nil {
			t.Fatal(err)
		}
		for _, imported := range p.Imports {
			if isServer(imported) && !isServer(p.ImportPath) {
				t.Errorf("%s imports %s; a test that needs the server belongs in client/internal/integration", p.ImportPath, imported)
			}
		}
	}
}
