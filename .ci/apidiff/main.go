package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: apidiff OLD_FOLDER NEW_FOLDER")
	}
	changes, err := incompatibleChanges(os.Args[1], os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	if len(changes) > 0 {
		log.Fatalf("incompatible changes:\n%s", strings.Join(changes, "\n"))
	}
}

func incompatibleChanges(oldFolder, newFolder string) ([]string, error) {
	before, err := load(oldFolder)
	if err != nil {
		return nil, err
	}
	after, err := load(newFolder)
	if err != nil {
		return nil, err
	}
	if before.Path != after.Path {
		return []string{fmt.Sprintf("module %s: renamed to %s", before.Path, after.Path)}, nil
	}
	undoMoves(before, after)
	var changes []string
	for _, change := range apidiff.ModuleChanges(before, after).Changes {
		if !change.Compatible {
			changes = append(changes, change.Message)
		}
	}
	return changes, nil
}

// load returns the packages of a module that other modules can import.
func load(folder string) (*apidiff.Module, error) {
	config := &packages.Config{Dir: folder, Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}
	loaded, err := packages.Load(config, "./...")
	if err != nil {
		return nil, err
	}
	module := new(apidiff.Module)
	for _, p := range loaded {
		for _, failure := range p.Errors {
			err = errors.Join(err, failure)
		}
		if p.Module != nil && p.Name != "main" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			module.Path = p.Module.Path
			module.Packages = append(module.Packages, p.Types)
		}
	}
	if err == nil && len(module.Packages) == 0 {
		err = fmt.Errorf("%s has no packages to compare", folder)
	}
	return module, err
}
