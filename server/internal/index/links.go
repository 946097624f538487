package index

import (
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

func field(row node.Node, name string) node.Node { return row.Get(strings.Split(name, "/")...) }

// elements returns the elements of an array, or any other value by itself.
func elements(n node.Node) (values []graph.Value) {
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

// links returns the paths at which the index should link to a row. There are none if the row
// is no branch, does not meet Where, or lacks a field that groups or orders it.
func (d *Declared) links(row node.Node) []key.Path {
	if row.Look().Kind != graph.KindBranch || !d.meetsWhere(row) {
		return nil
	}
	group, found := d.groupOf(row)
	if !found {
		return nil
	}
	k, found := d.keyOf(row)
	switch {
	case !found:
		return nil
	case len(d.Words) == 0:
		return []key.Path{group.Child(k)}
	case !d.eachField:
		return appendWordLinks(nil, group, d.texts(row, nil), k)
	}
	var paths []key.Path
	for child := range row.Children() {
		if !slices.Contains(d.Except, child.Key) {
			paths = appendWordLinks(paths, group.Child(child.Key), textsOf(child.Value), k)
		}
	}
	return paths
}

func (d *Declared) meetsWhere(row node.Node) bool {
	for name, want := range d.where {
		found := field(row, name).Look()
		if found.Kind == graph.KindBranch || sortKey(found.Value) != sortKey(want) {
			return false
		}
	}
	return true
}

// groupOf returns the path of a row's group. Each level is a variable of the source or a field.
func (d *Declared) groupOf(row node.Node) (key.Path, bool) {
	group, variables := key.Path{d.Name}, d.rows.Variables(row.Path())
	for _, name := range d.rowGroups() {
		k, found := variables[name]
		if !found {
			k, found = groupKey(field(row, name))
		}
		if !found {
			return nil, false
		}
		group = append(group, k)
	}
	return group, true
}

// keyOf returns the key of a row's link. It sorts by the fields in By, and then by those keys
// of the row's path that are not groups.
func (d *Declared) keyOf(row node.Node) (string, bool) {
	var parts []string
	for _, name := range d.By {
		v, isLeaf := field(row, name).Value()
		if !isLeaf {
			return "", false
		}
		parts = append(parts, cut(sortKey(v), maxOrderBytes))
	}
	for i, s := range d.rows {
		if s.Variable && !slices.Contains(d.groups, s.Text) {
			parts = append(parts, row.Path()[i])
		}
	}
	if len(parts) == 1 {
		return parts[0], true
	}
	return key.Tuple(parts...), true
}

// appendWordLinks appends the path of a link with the key k under each word of some texts.
func appendWordLinks(paths []key.Path, group key.Path, texts [][]string, k string) []key.Path {
	words := slices.Concat(texts...)
	slices.Sort(words)
	for _, word := range slices.Compact(words) {
		paths = append(paths, append(group.Child(word), k))
	}
	return paths
}

// MaxKeyBytes is the longest text that can be the key of a group. It is the tree's default
// limit on keys.
const MaxKeyBytes = 4 << 10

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
		if v.Bool() {
			return key.True
		}
		return key.False
	case graph.TypeInt:
		return key.Int(v.Int())
	case graph.TypeFloat:
		return key.Float(v.Float())
	}
	return key.String(strings.ReplaceAll(strings.ToValidUTF8(v.Text(), "\ufffd"), "\x00", "\x01"))
}

// groupKey returns a string as it is, a number or a boolean as JSON has it, and the
// last key of a link.
func groupKey(n node.Node) (k string, ok bool) {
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
