package graph

import (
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

// add adds the fields of the struct t, which is embedded at index in the types in outer.
func (l *layout) add(t reflect.Type, index []int, outer []reflect.Type) error {
	if slices.Contains(outer, t) {
		return nil // The struct embeds itself, so its outer copy hides all these fields.
	}
	for sf := range t.Fields() {
		tag, isWinnowTag := sf.Tag.Lookup("winnow")
		if !isWinnowTag {
			tag = sf.Tag.Get("json")
		}
		f := &field{name: sf.Name, typ: sf.Type, index: slices.Concat(index, sf.Index)}
		embedded := sf.Type
		// Reflection cannot set an unexported embedded pointer, so it is left out.
		if embedded.Kind() == reflect.Pointer && sf.IsExported() {
			embedded = embedded.Elem()
		}
		var err error
		switch {
		case tag == "-":
		case sf.Anonymous && tag == "" && embedded.Kind() == reflect.Struct && !isLeaf(embedded):
			err = l.add(embedded, f.index, append(outer, t))
		case sf.IsExported():
			err = l.addField(f, tag, isWinnowTag)
		}
		if err != nil {
			return fmt.Errorf("%s.%s: %w", t, sf.Name, err)
		}
	}
	return nil
}

// parseTag sets f's key and options. Of a json tag's options, only omitempty and
// omitzero count.
func (f *field) parseTag(tag string, isWinnowTag bool) error {
	options := strings.Split(tag, ",")
	f.key = options[0]
	if f.key == "" {
		f.key = lowerInitials(f.name)
	}
	window := map[string]string{}
	isWindow := false
	for _, option := range options[1:] {
		switch name, argument, _ := strings.Cut(option, "="); {
		case name == "omitempty" || name == "omitzero":
			f.omitEmpty = true
		case !isWinnowTag:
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
	return nil
}

func (l *layout) addField(f *field, tag string, isWinnowTag bool) error {
	if err := f.parseTag(tag, isWinnowTag); err != nil {
		return err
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

// get returns the field f of the struct v. The result is the zero Value if f is behind
// a nil embedded pointer.
func (f *field) get(v reflect.Value) reflect.Value {
	part, _ := v.FieldByIndexErr(f.index)
	return part
}

// getOrAllocate is like get, but allocates the embedded structs on the way.
func (f *field) getOrAllocate(v reflect.Value) reflect.Value {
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
