package main

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

// sources holds the declarations of each package, by folder. An empty one is left out.
type sources map[string]string

const (
	row    = "type Row struct{ Key string }; func (Row) Len() int { return 0 };"
	box    = "type Box[T any] struct{ Value T };"
	moved  = `import "m/internal/c"; type Row = c.Row; type Box[T any] = c.Box[T]`
	usesIt = `import "m/a"; func First(a.Box[int]) (r a.Row) { return }`
)

var released = sources{"a": row + box, "b": usesIt, "internal/old": "func Gone() {}"}

func writeModule(t *testing.T, packages sources) string {
	t.Helper()
	root := t.TempDir()
	write := func(name, text string) {
		name = filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	write("go.mod", "module m\ngo 1.26\n")
	for folder, declarations := range packages {
		if declarations != "" {
			write(folder+"/p.go", "package "+path.Base(folder)+";"+declarations)
		}
	}
	return root
}

func TestOnlyIncompatibleChangesAreReported(t *testing.T) {
	before := writeModule(t, released)
	for _, c := range []struct {
		name   string
		edits  sources
		report string
	}{
		{"additions", sources{"a": row + box + "func New() {}", "d": "func New() {}"}, ""},
		{"an internal package removed", sources{"internal/old": ""}, ""},
		{"types moved to an internal package", sources{"a": moved, "internal/c": row + box}, ""},
		{"types moved to a public package", sources{"a": strings.Replace(moved, "internal/", "", 1), "c": row + box}, ""},
		{"a type renamed", sources{"a": strings.ReplaceAll(row, "Row", "Line") + box + "type Row = Line"}, ""},
		{"a package removed", sources{"b": ""}, "package m/b: removed"},
		{"a function removed", sources{"b": "func Last() {}"}, "First: removed"},
		{"a result changed", sources{"b": strings.Replace(usesIt, "a.Row", "*a.Row", 1)}, "First: changed"},
		{"a moved type's field renamed", sources{"a": moved, "internal/c": strings.Replace(row, "Key", "ID", 1) + box}, "Row.Key: removed"},
		{"a moved type's method renamed", sources{"a": moved, "internal/c": strings.Replace(row, "Len", "Size", 1) + box}, "Len: removed"},
		{"a moved type's constraint narrowed", sources{"a": strings.Replace(moved, "any", "comparable", 1), "internal/c": row + box}, "Box: changed"},
		{"a type copied with no alias", sources{"b": strings.Replace(usesIt, "a.Row", "Row", 1) + ";" + row}, "First: changed"},
	} {
		t.Run(c.name, func(t *testing.T) {
			edited := maps.Clone(released)
			maps.Copy(edited, c.edits)
			changes, err := incompatibleChanges(before, writeModule(t, edited))
			if err != nil {
				t.Fatal(err)
			}
			report := strings.Join(changes, "\n")
			if (report == "") != (c.report == "") || !strings.Contains(report, c.report) {
				t.Errorf("got %q, want %q", report, c.report)
			}
		})
	}
}

func TestAModuleThatDoesNotCompileIsAnError(t *testing.T) {
	broken := writeModule(t, sources{"a": "var V Missing"})
	if _, err := incompatibleChanges(broken, broken); err == nil {
		t.Error("got no error")
	}
}
