package propgraph

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/server/tree"
)

// Index looks up a partition's nodes or edges of one kind by the text of an attribute.
//
// Spaces, control characters and punctuation other than _ separate words. A value that is
// not a string counts as its JSON, and "address.city" names a member of an object. Keys,
// kinds, ends and bytes are never found.
type Index struct {
	// CaseSensitive makes look-ups tell upper case from lower.
	CaseSensitive bool

	view View
	of   ref
}

// NodeIndex returns the index of some nodes.
func (v View) NodeIndex(partition, kind string) Index {
	return Index{view: v, of: ref{partition: partition, class: nodes, kind: kind}}
}

// EdgeIndex returns the index of some edges.
func (v View) EdgeIndex(partition, kind string) Index {
	return Index{view: v, of: ref{partition: partition, class: edges, kind: kind}}
}

// Word finds the nodes or edges whose attribute contains a whole word. It returns their keys,
// each with the positions of the word, counted from 1.
func (x Index) Word(attr, word string) (map[string][]int, error) {
	found := map[string][]int{}
	want := x.fold(word)
	if !slices.Equal(words(word), []string{word}) {
		return found, x.of.checkKind()
	}
	err := x.candidates(attr, word, func(k string, v jsonform.Value) {
		for i, w := range x.wordsOf(v) {
			if w == want {
				found[k] = append(found[k], i+1)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

// Phrase returns the sorted keys of the nodes or edges whose attribute contains the words of a
// phrase consecutively.
func (x Index) Phrase(attr, phrase string) ([]string, error) {
	want := words(x.fold(phrase))
	if len(want) == 0 {
		return nil, x.of.checkKind()
	}
	return x.filter(attr, phrase, func(v jsonform.Value) bool {
		for text := x.wordsOf(v); len(text) >= len(want); text = text[1:] {
			if slices.Equal(text[:len(want)], want) {
				return true
			}
		}
		return false
	})
}

// Value returns the sorted keys of the nodes or edges whose attribute equals a text.
func (x Index) Value(attr, value string) ([]string, error) {
	want := x.fold(value)
	return x.filter(attr, value, func(v jsonform.Value) bool { return x.fold(v.Text) == want || x.fold(plainText(v)) == want })
}

func (x Index) filter(attr, text string, matches func(jsonform.Value) bool) (keys []string, _ error) {
	err := x.candidates(attr, text, func(k string, v jsonform.Value) {
		if matches(v) {
			keys = append(keys, k)
		}
	})
	if err != nil {
		return nil, err
	}
	return keys, nil
}

func words(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.IsPunct(r) && r != '_'
	})
}

func (x Index) fold(text string) string {
	if x.CaseSensitive {
		return text
	}
	return cases.Fold().String(text)
}

// plainText returns a value's text. A whole number is written without a fraction.
func plainText(v jsonform.Value) string {
	if v.Kind == jsonform.Number {
		return strings.TrimSuffix(v.Text, ".0")
	}
	return v.Text
}

func (x Index) wordsOf(v jsonform.Value) (found []string) {
	if v.Kind != jsonform.Array && v.Kind != jsonform.Object {
		return words(x.fold(plainText(v)))
	}
	for _, item := range v.Items {
		found = append(found, words(x.fold(item.Name))...)
		found = append(found, x.wordsOf(item)...)
	}
	return found
}

// candidates visits, in key order, each row whose attribute may contain a text, with the
// attribute's value. The caller makes the exact comparison.
//
// The tree's word index splits text into shorter words than this package does, and normalizes
// them more, so a search finds every row that matches and possibly others. The index has no
// words for a text that consists only of symbols. For such a text, every row is a candidate.
func (x Index) candidates(attr, text string, visit func(k string, v jsonform.Value)) error {
	if err := x.of.checkKind(); err != nil {
		return err
	}
	root := x.view.root()
	index, err := tree.IndexAt(root, x.of.class.wordsKey())
	if index == nil {
		return err
	}
	rows := root.Get(x.of.kindPath()...)
	fields := x.fieldsFor(attr)
	keys := map[string]bool{}
	// Remove the punctuation, which a search would read as operators.
	text = strings.Join(words(text), " ")
	for _, field := range fields {
		found := index.Search(root, key.Path{x.of.partition, x.of.kind, field}, text, key.Min, key.Max, false)
		if !tree.Searchable(text) {
			found = rows.Children()
		}
		for row := range found {
			keys[row.Key] = true
		}
	}
	for _, k := range slices.Sorted(maps.Keys(keys)) {
		for _, field := range fields {
			stored, _ := rows.Get(k, field).Value()
			if v, found := valueAt(stored, attr[len(field):]); found {
				visit(k, v)
				break
			}
		}
	}
	return root.Err()
}

// fieldsFor returns the fields that may hold a dotted attribute, longest first. For "a.b" they
// are "a.b" and "a".
func (x Index) fieldsFor(attr string) (fields []string) {
	for end := len(attr); end > 0; end = strings.LastIndexByte(attr[:end], '.') {
		if !slices.Contains(x.of.class.builtIn(), attr[:end]) {
			fields = append(fields, attr[:end])
		}
	}
	return fields
}

// valueAt returns the part of a stored value at a path of members, such as ".address.city". It
// finds nothing in null or bytes.
func valueAt(v graph.Value, members string) (_ jsonform.Value, found bool) {
	switch v.Type() {
	case graph.TypeNull, graph.TypeBytes:
		return jsonform.Value{}, false
	case graph.TypeString:
		return jsonform.Value{Kind: jsonform.String, Text: v.Text()}, members == ""
	}
	return memberAt(formOf(v), members)
}

// memberAt is valueAt for parsed JSON. A member's name may itself contain dots, so it tries
// each member that fits.
func memberAt(v jsonform.Value, members string) (_ jsonform.Value, found bool) {
	if members == "" || v.Kind != jsonform.Object {
		return v, members == ""
	}
	for _, item := range v.Items {
		if rest, named := strings.CutPrefix(members, "."+item.Name); named {
			if inner, found := memberAt(item, rest); found {
				return inner, true
			}
		}
	}
	return v, false
}
