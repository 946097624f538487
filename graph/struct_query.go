package graph

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// QueryFor returns what must be asked of a node to fill a T, as a query node
// without a key. The rules are the same for [Graph.Decode] and [WriteOf].
//
// A struct is a branch, and is read through a link. A field's key comes from
// its winnow tag, else from its json tag, else from its name with the leading
// capitals lowered (AuthorID is "authorID"). The tag "-" skips a field, and the
// fields of an untagged embedded struct, or pointer to one, count as the outer
// struct's own, unless a less deeply embedded field has their key.
//
// A map with string keys is a branch of which all rows are read. So is a slice
// whose elements have a field tagged "$key", which receives the row's key; a
// field tagged "$value" receives the row itself. Options after the key make any
// slice or map a window, or read it elsewhere:
//
//	Posts []Post `winnow:"postsByTime,last=10,before=2026"`
//	Tags  []string `winnow:"tags,all"`
//	Me    User   `winnow:"me,alias=users/1"`
//
// Any other type is read whole, without following links: a [key.Path] is a
// link, []byte is bytes, other slices are JSON arrays, and a type that marshals
// itself to text or JSON, such as time.Time, is stored that way. A pointer is
// nil if its node is absent. The option omitempty leaves a zero field out of a
// write.
//
// If rows is not nil, T must be a slice or a map, and is that window.
func QueryFor[T any](rows *query.Window) (query.Node, error) {
	return queryFor(reflect.TypeFor[T](), rows, nil)
}

// queryFor is QueryFor for a type inside the types in outer, which detect recursion.
func queryFor(t reflect.Type, rows *query.Window, outer []reflect.Type) (query.Node, error) {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if slices.Contains(outer, t) {
		return query.Node{}, fmt.Errorf("%s contains itself, so its query would have no end", t)
	}
	outer = append(outer, t)
	if rows == nil && (isRows(t) || t.Kind() == reflect.Map && !isLeaf(t)) {
		rows = new(query.All())
	}
	switch {
	case rows != nil && (isLeaf(t) || t.Kind() != reflect.Slice && t.Kind() != reflect.Map):
		return query.Node{}, fmt.Errorf("a window needs a slice or a map with string keys, not %s", t)
	case rows != nil:
		row, err := queryFor(t.Elem(), nil, outer)
		window := rows.Of()
		window[0].Children = row.Children
		window[0].Exists = row.Exists
		window[0].Sum = row.Sum
		return query.Node{Children: window}, err
	case t.Kind() == reflect.Struct && !isLeaf(t):
		return queryForStruct(t, outer)
	}
	return query.Node{Sum: 1}, nil
}

func queryForStruct(t reflect.Type, outer []reflect.Type) (n query.Node, err error) {
	layout, err := layoutOf(t)
	if err != nil {
		return n, err
	}
	if layout.value != nil {
		return queryFor(layout.value.typ, layout.value.rows, outer)
	}
	for _, f := range layout.fields {
		child, err := queryFor(f.typ, f.rows, outer)
		if err != nil {
			return n, fmt.Errorf("%s.%s: %w", t, f.name, err)
		}
		child.Key = f.key
		child.Alias = f.alias
		n.Children = append(n.Children, child)
	}
	if len(n.Children) == 0 {
		n.Exists = true
		n.Sum = 1
	}
	return n, nil
}

var (
	valueType  = reflect.TypeFor[Value]()
	writeType  = reflect.TypeFor[Write]()
	pathType   = reflect.TypeFor[key.Path]()
	rawType    = reflect.TypeFor[json.RawMessage]()
	numberType = reflect.TypeFor[json.Number]()

	marshalingInterfaces = []reflect.Type{
		reflect.TypeFor[json.Marshaler](), reflect.TypeFor[json.Unmarshaler](),
		reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	}
)

func marshalsItself(t reflect.Type) bool {
	return t.PkgPath() != "" && slices.ContainsFunc(marshalingInterfaces, reflect.PointerTo(t).Implements)
}

func isBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

// isLeaf reports whether t is stored as one value even if it is a struct, a slice or a map.
func isLeaf(t reflect.Type) bool {
	return t == valueType || t == writeType || t == pathType || isBytes(t) || marshalsItself(t) ||
		t.Kind() == reflect.Map && t.Key().Kind() != reflect.String
}

// isRows reports whether t is a slice of structs that have a $key field.
func isRows(t reflect.Type) bool {
	if t.Kind() != reflect.Slice || isLeaf(t) {
		return false
	}
	for t = t.Elem(); t.Kind() == reflect.Pointer; {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || isLeaf(t) {
		return false
	}
	layout, err := layoutOf(t)
	if err != nil {
		return true // The caller then uses the layout, and reports the error.
	}
	return layout.key != nil
}
