package yamlfile

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// File is a parsed file, and the mistakes found in it so far.
type File struct {
	Path string
	// Root is the file's one document.
	Root   *yaml.Node
	lines  []string
	faults []error
}

// ErrEmpty is returned for a file that has no document, or only comments.
var ErrEmpty = errors.New("is empty")

// Open reads and parses a file in UTF-8, or in UTF-16 with a byte-order mark.
func Open(path string) (*File, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f := &File{Path: path}
	f.Root, err = f.parse(text)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// Faults returns how many mistakes have been recorded.
func (f *File) Faults() int { return len(f.faults) }

// Err returns the recorded mistakes, or nil.
func (f *File) Err() error { return errors.Join(f.faults...) }

func (f *File) fault(line int, message string) error {
	return fmt.Errorf("%s: line %d: %s", f.Path, line, message)
}

// Fail records a mistake at a node.
func (f *File) Fail(n *yaml.Node, format string, args ...any) {
	f.faults = append(f.faults, f.fault(n.Line, fmt.Sprintf(format, args...)))
}

// Check records err at a node unless it is nil, and reports whether it is nil.
func (f *File) Check(n *yaml.Node, err error) bool {
	if err != nil {
		f.Fail(n, "%v", err)
	}
	return err == nil
}

// Resolved returns the node that an alias stands for, or else n.
func Resolved(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// Each visits the entries of a mapping. One that is left blank has none.
func (f *File) Each(n *yaml.Node, what string, visit func(name, value *yaml.Node)) {
	n = Resolved(n)
	if n.Kind != yaml.MappingNode && n.ShortTag() != "!!null" {
		f.Fail(n, "%s must be a mapping of names to values", what)
		return
	}
	seen := map[string]int{}
	for entry := range slices.Chunk(n.Content, 2) {
		switch name := entry[0]; {
		case name.Kind != yaml.ScalarNode:
			f.Fail(name, "a name that starts with { or [ needs quotes")
		case seen[name.Value] != 0:
			f.Fail(name, "%.80s is on line %d already", name.Value, seen[name.Value])
		default:
			seen[name.Value] = name.Line
			visit(name, Resolved(entry[1]))
		}
	}
}

// Fields gives each entry of a mapping to the reader of its name. Other names are mistakes.
func (f *File) Fields(n *yaml.Node, what string, readers map[string]func(*yaml.Node)) {
	f.Each(n, what, func(name, value *yaml.Node) {
		if read := readers[name.Value]; read != nil {
			read(value)
		} else {
			// Not quoted, since a slip can make a secret look like a name.
			f.Fail(name, "%s has only %s", what, strings.Join(slices.Sorted(maps.Keys(readers)), ", "))
		}
	})
}

// Field returns the value of a mapping's first entry with a name, or nil.
func Field(n *yaml.Node, name string) *yaml.Node {
	if n.Kind != yaml.MappingNode {
		return nil
	}
	for entry := range slices.Chunk(n.Content, 2) {
		if entry[0].Value == name {
			return Resolved(entry[1])
		}
	}
	return nil
}

// Text returns a scalar as it is written.
func (f *File) Text(n *yaml.Node) string {
	switch {
	case n.Kind != yaml.ScalarNode || n.ShortTag() == "!!null":
		f.Fail(n, "expected text here; put it in quotes if it starts with { or [")
	case f.isTagged(n):
		f.Fail(n, "text that starts with ! needs quotes, or YAML takes that for a tag")
	}
	return n.Value
}

// Into returns a reader for Fields that stores the text of a scalar.
func (f *File) Into(s *string) func(*yaml.Node) {
	return func(n *yaml.Node) { *s = f.Text(n) }
}

// Items returns the items of a list, or n itself if it is not a list. A list that is left blank has none.
func Items(n *yaml.Node) []*yaml.Node {
	if n.Kind == yaml.SequenceNode || n.ShortTag() == "!!null" {
		return n.Content
	}
	return []*yaml.Node{n}
}

// Texts returns the scalars of a list, or a single scalar, and checks each.
func (f *File) Texts(n *yaml.Node, check func(string) error) (list []string) {
	for _, item := range Items(n) {
		list = append(list, f.Text(Resolved(item)))
		f.Check(item, check(list[len(list)-1]))
	}
	return list
}
