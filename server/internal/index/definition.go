package index

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Index declares a collection of links to the rows of another, which every commit keeps
// up to date. A field may be nested, as "author/name" is.
type Index struct {
	// Path is a top-level key, and then a variable for each level of grouping, as in
	// "tasksByOwner/{owner}". A variable is one of Source's, or else a field.
	Path string `json:"path"`
	// Source is the pattern of the branches whose children are the rows.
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
	// Upkeep is for an index that a trigger declares.
	Upkeep Upkeep `json:"upkeep,omitempty"`
}

// Upkeep says who keeps an [Index] up to date.
type Upkeep string

// The kinds of upkeep, which package tree describes.
const (
	Configured Upkeep = ""
	ByTree     Upkeep = "tree"
	ByTrigger  Upkeep = "trigger"
)

// Declared is an [Index] that has been checked.
type Declared struct {
	Index
	// Name is its top-level key.
	Name   string
	groups []string
	// eachField says that the last group is the name of a field, whose words it holds.
	eachField bool
	// rows is the pattern of the source's rows.
	rows  node.Pattern
	where map[string]graph.Value
	// text is the definition as it is stored.
	text string
	// ready says that the index has been filled.
	ready bool
}

func (i Index) check() (*Declared, error) {
	path, err := node.ParsePattern(i.Path)
	source, sourceErr := node.ParsePattern(i.Source)
	d := &Declared{Index: i, rows: append(source, node.Segment{Variable: true}), where: map[string]graph.Value{}}
	err = errors.Join(err, sourceErr)
	switch {
	case err != nil:
		return nil, err
	case len(path) == 0 || path[0].Variable || slices.ContainsFunc(path[1:], func(s node.Segment) bool { return !s.Variable }):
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
	if slices.ContainsFunc(i.Words, node.IsVariable) {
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

// Reveals returns the paths that a link in the index gives away. The path at starts with
// the link's groups. The target is the link's row, or a place inside that row.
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

// fields returns the paths inside a row that all links to it give away. If a row may be
// listed without having any of those fields, the empty path stands for the row itself.
func (d *Declared) fields() (fields []key.Path) {
	names := slices.Clone(d.By)
	if !d.eachField {
		names = append(names, d.Words...)
	}
	for _, group := range d.rowGroups() {
		if !slices.Contains(d.rows, node.Segment{Text: group, Variable: true}) {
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

// Groups returns how many levels of groups the index has.
func (d *Declared) Groups() int { return len(d.groups) }
