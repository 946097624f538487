package tree

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Index declares a collection of links to the rows of another, which the tree keeps
// in step with those in every commit. A field may be nested, as "author/name" is.
type Index struct {
	// Path is a top-level key, and then a variable for each level of grouping, as in
	// "tasksByOwner/{owner}". A variable is one of Source's, or else a field.
	Path string `json:"path"`
	// Source is the [Pattern] of the branches whose children are the rows.
	Source string `json:"source"`
	// By are the fields that order the links, before the row's own key.
	By []string `json:"by,omitempty"`
	// Words makes it an index to search the text of these fields by. If it is just the
	// last variable of Path, as in "{field}", each field is a group of its own, and
	// numbers, booleans and whole JSON values count as text.
	Words []string `json:"words,omitempty"`
	// Except are the fields that a variable in Words does not stand for.
	Except []string `json:"except,omitempty"`
	// Where leaves out the rows whose fields are not these values, in JSON. Null
	// stands for an absent field too.
	Where map[string]json.RawMessage `json:"where,omitempty"`
	// Upkeep is for [Event.Declare].
	Upkeep Upkeep `json:"upkeep,omitempty"`
}

// Declared is an [Index] that has been checked.
type Declared struct {
	Index
	// Name is its top-level key.
	Name   string
	groups []string
	// eachField says that the last group is the name of a field, whose words it holds.
	eachField bool
	rows      Pattern
	where     map[string]graph.Value
	text      string // of the definition, as it is stored
	ready     bool
}

func (i Index) check() (*Declared, error) {
	path, err := ParsePattern(i.Path)
	source, sourceErr := ParsePattern(i.Source)
	d := &Declared{Index: i, rows: append(source, Segment{Variable: true}), where: map[string]graph.Value{}}
	err = errors.Join(err, sourceErr)
	switch {
	case err != nil:
		return nil, err
	case len(path) == 0 || path[0].Variable || slices.ContainsFunc(path[1:], func(s Segment) bool { return !s.Variable }):
		return nil, fmt.Errorf("the path of an index is a top-level key and then only variables, as in tasksByOwner/{owner}, not %q", i.Path)
	case len(source) == 0 || source[0].Variable:
		return nil, fmt.Errorf("the index %s needs a source that starts with a key, such as posts", i.Path)
	case source[0] == path[0]:
		return nil, fmt.Errorf("the index %s cannot be at its own source", i.Path)
	case len(i.By) > 0 && len(i.Words) > 0:
		return nil, fmt.Errorf("the index %s has by or words, not both: a search is in the order of the rows' keys", i.Path)
	}
	d.Name = path[0].Text
	for _, s := range path[1:] {
		d.groups = append(d.groups, s.Text)
	}
	if slices.ContainsFunc(i.Words, variable.MatchString) {
		last := path[len(path)-1]
		d.eachField = last.Variable && !slices.Contains(source, last) && slices.Equal(i.Words, []string{"{" + last.Text + "}"})
		if !d.eachField {
			return nil, fmt.Errorf("the index %s: a variable in words stands alone, is the last of the index's path, and is not the source's", i.Path)
		}
	}
	for field, text := range i.Where {
		d.where[field], err = graph.ParseValue(text)
		if err != nil {
			return nil, fmt.Errorf("the index %s, where %s: %w", i.Path, field, err)
		}
	}
	for _, field := range d.fields() {
		if slices.Contains(field, "") || field.Check() != nil {
			return nil, fmt.Errorf("the index %s: %q is not a field", i.Path, strings.Join(field, "/"))
		}
	}
	text, err := json.Marshal(i)
	d.text = string(text)
	return d, err
}

// Reveals returns the paths that a link in the index gives away. At starts with the
// link's groups, and target is its row or a place inside that.
func (d *Declared) Reveals(at, target key.Path) (paths []key.Path) {
	row := target[:min(len(target), len(d.rows))]
	for _, field := range d.fields() {
		paths = append(paths, slices.Concat(row, field))
	}
	if d.eachField {
		paths = append(paths, row.Child(at[len(d.groups)-1]))
	}
	return paths
}

// rowGroups returns the groups that are the same for all links to a row.
func (d *Declared) rowGroups() []string {
	if d.eachField {
		return d.groups[:len(d.groups)-1]
	}
	return d.groups
}

// fields returns the paths inside a row that all links to it give away. They include
// the empty one if a row may be listed without having any of the others.
func (d *Declared) fields() (fields []key.Path) {
	names := slices.Clone(d.By)
	if !d.eachField {
		names = append(names, d.Words...)
	}
	for _, group := range d.rowGroups() {
		if !slices.Contains(d.rows, Segment{group, true}) {
			names = append(names, group)
		}
	}
	mayLackAll := len(names) == 0 && !d.eachField
	for name, want := range d.where {
		names, mayLackAll = append(names, name), mayLackAll && want.Type() == graph.TypeNull
	}
	if mayLackAll {
		fields = append(fields, nil)
	}
	for _, name := range names {
		fields = append(fields, strings.Split(name, "/"))
	}
	return fields
}

func field(row Node, name string) Node { return row.Get(strings.Split(name, "/")...) }

// elements returns those of an array, or any other value by itself.
func elements(n Node) (values []graph.Value) {
	v, _ := n.Value()
	var texts []json.RawMessage
	if v.Type() != graph.TypeJSON || json.Unmarshal([]byte(v.Text()), &texts) != nil {
		return []graph.Value{v}
	}
	for _, text := range texts {
		if element, err := graph.ParseValue(text); err == nil {
			values = append(values, element)
		}
	}
	return values
}

// entries returns the paths of the links to a row. It has none if it lacks a field
// that groups or orders them.
func (d *Declared) entries(row Node) (paths []key.Path) {
	if row.Look().Kind != graph.KindBranch {
		return nil
	}
	for name, want := range d.where {
		if found := field(row, name).Look(); found.Kind == graph.KindBranch || sortKey(found.Value) != sortKey(want) {
			return nil
		}
	}
	group, variables := key.Path{d.Name}, d.rows.Variables(row.path)
	for _, name := range d.rowGroups() {
		k, known := variables[name]
		if !known {
			k, known = groupKey(field(row, name))
		}
		group = append(group, k)
		if !known {
			return nil
		}
	}
	var order []string
	for _, name := range d.By {
		v, isLeaf := field(row, name).Value()
		order = append(order, cut(sortKey(v), maxOrderBytes))
		if !isLeaf {
			return nil
		}
	}
	for i, s := range d.rows {
		if s.Variable && !slices.Contains(d.groups, s.Text) {
			order = append(order, row.path[i])
		}
	}
	k := order[0]
	if len(order) > 1 {
		k = key.Tuple(order...)
	}
	if len(d.Words) == 0 {
		return []key.Path{group.Child(k)}
	}
	list := func(group key.Path, texts [][]string) {
		for _, word := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(texts...)))) {
			paths = append(paths, append(group.Child(word), k))
		}
	}
	if !d.eachField {
		list(group, d.texts(row, nil))
		return paths
	}
	for child := range row.Children() {
		if !slices.Contains(d.Except, child.Key) {
			list(group.Child(child.Key), textsOf(child.Value))
		}
	}
	return paths
}

// maxOrderBytes is how much of a string decides its place.
const maxOrderBytes = 256

func cut(s string, size int) string {
	if len(s) <= size {
		return s
	}
	for !utf8.RuneStart(s[size]) {
		size--
	}
	return s[:size]
}

// sortKey orders null, booleans, numbers and then all else by its text.
func sortKey(v graph.Value) string {
	switch v.Type() {
	case graph.TypeNull:
		return key.Null
	case graph.TypeBool:
		return map[bool]string{false: key.False, true: key.True}[v.Bool()]
	case graph.TypeInt:
		return key.Int(v.Int())
	case graph.TypeFloat:
		return key.Float(v.Float())
	}
	return key.String(strings.ReplaceAll(strings.ToValidUTF8(v.Text(), "\ufffd"), "\x00", "\x01"))
}

// groupKey returns a string as it is, a number or a boolean as JSON has it, and the
// last key of a link.
func groupKey(n Node) (k string, ok bool) {
	v, _ := n.Value()
	switch v.Type() {
	case graph.TypeLink:
		if path := v.Path(); len(path) > 0 {
			return path[len(path)-1], true
		}
	case graph.TypeString, graph.TypeInt, graph.TypeFloat, graph.TypeBool:
		return v.Text(), key.Check(v.Text()) == nil && len(v.Text()) <= MaxKeyBytes
	}
	return "", false
}
