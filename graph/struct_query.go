package graph

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"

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
		window[0].Children, window[0].Exists, window[0].Sum = row.Children, row.Exists, row.Sum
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
	digitsType = reflect.TypeFor[json.Number]()

	selfCoding = []reflect.Type{
		reflect.TypeFor[json.Marshaler](), reflect.TypeFor[json.Unmarshaler](),
		reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	}
)

func codesItself(t reflect.Type) bool {
	return t.PkgPath() != "" && slices.ContainsFunc(selfCoding, reflect.PointerTo(t).Implements)
}

func isBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}

// isLeaf reports whether t is stored as one value although Go gives it parts.
func isLeaf(t reflect.Type) bool {
	return t == valueType || t == writeType || t == pathType || isBytes(t) || codesItself(t) ||
		t.Kind() == reflect.Map && t.Key().Kind() != reflect.String
}

// isRows reports whether t is a slice whose elements know their keys.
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
	return err != nil || layout.key != nil // so that the error is met and reported
}

// A layout is how a struct maps to a branch.
type layout struct {
	fields     []*field
	byKey      map[string]*field
	key, value *field // tagged $key and $value
}

type field struct {
	name      string
	key       string
	index     []int
	typ       reflect.Type
	rows      *query.Window
	alias     key.Path
	omitEmpty bool
}

var layouts sync.Map // reflect.Type → *layout

func layoutOf(t reflect.Type) (*layout, error) {
	if cached, ok := layouts.Load(t); ok {
		return cached.(*layout), nil
	}
	l := &layout{byKey: map[string]*field{}}
	if err := l.add(t, nil, nil); err != nil {
		return nil, err
	}
	if l.value != nil && len(l.fields) > 0 {
		return nil, fmt.Errorf("%s has a $value field, so it can have no other but $key", t)
	}
	layouts.Store(t, l)
	return l, nil
}

func (l *layout) add(t reflect.Type, index []int, outer []reflect.Type) error {
	if slices.Contains(outer, t) {
		return nil // it embeds itself, and each of these fields is hidden
	}
	for sf := range t.Fields() {
		tag, own := sf.Tag.Lookup("winnow")
		if !own {
			tag = sf.Tag.Get("json")
		}
		f := &field{name: sf.Name, typ: sf.Type, index: slices.Concat(index, sf.Index)}
		embedded := sf.Type
		if embedded.Kind() == reflect.Pointer && sf.IsExported() { // or it could not be set
			embedded = embedded.Elem()
		}
		var err error
		switch {
		case tag == "-":
		case sf.Anonymous && tag == "" && embedded.Kind() == reflect.Struct && !isLeaf(embedded):
			err = l.add(embedded, f.index, append(outer, t))
		case sf.IsExported():
			err = l.addField(f, tag, own)
		}
		if err != nil {
			return fmt.Errorf("%s.%s: %w", t, sf.Name, err)
		}
	}
	return nil
}

func (l *layout) addField(f *field, tag string, ownTag bool) error {
	options := strings.Split(tag, ",")
	f.key = options[0]
	if f.key == "" {
		f.key = lowerInitials(f.name)
	}
	window, isWindow := map[string]string{}, false
	for _, option := range options[1:] {
		switch name, argument, _ := strings.Cut(option, "="); {
		case name == "omitempty" || name == "omitzero":
			f.omitEmpty = true
		case !ownTag:
		case name == "alias":
			f.alias = strings.Split(strings.TrimPrefix(argument, "/"), "/")
		case name == "all":
			isWindow = true
		default:
			window[name] = argument
			isWindow = true
		}
	}
	if isWindow {
		rows, err := query.ParseWindow(window)
		if err != nil {
			return err
		}
		f.rows = &rows
	}
	switch other := l.byKey[f.key]; {
	case f.key == "$key" && f.typ.Kind() != reflect.String:
		return errors.New("a $key field must be a string")
	case f.key == "$key":
		l.key = shallower(l.key, f)
	case f.key == "$value":
		l.value = shallower(l.value, f)
	case other == nil:
		l.fields = append(l.fields, f)
		l.byKey[f.key] = f
	case len(other.index) == len(f.index):
		return fmt.Errorf("%s already has the key %q", other.name, f.key)
	default:
		*other = *shallower(other, f)
	}
	return nil
}

// shallower returns the field that hides the other. The first may be nil.
func shallower(a, b *field) *field {
	if a != nil && len(a.index) < len(b.index) {
		return a
	}
	return b
}

// in returns f's part of a struct, which is invalid behind a nil embedded pointer.
func (f *field) in(v reflect.Value) reflect.Value {
	part, _ := v.FieldByIndexErr(f.index)
	return part
}

// makeIn is like in, but allocates the embedded structs on the way.
func (f *field) makeIn(v reflect.Value) reflect.Value {
	for _, i := range f.index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

// lowerInitials turns Title into title, ID into id and URLPath into urlPath.
func lowerInitials(name string) string {
	runes := []rune(name)
	for i := 0; i < len(runes) && unicode.IsUpper(runes[i]); i++ {
		if i > 0 && i+1 < len(runes) && unicode.IsLower(runes[i+1]) {
			break
		}
		runes[i] = unicode.ToLower(runes[i])
	}
	return string(runes)
}
