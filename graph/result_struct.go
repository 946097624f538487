package graph

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// ErrMismatch is returned when data does not fit the Go type it is read into.
var ErrMismatch = errors.New("the data does not fit the type")

// Decode reads want from the node at path, and stores the result in the variable that
// into points to, by the rules of [QueryFor]. An absent node leaves a zero value. The
// graph must know the whole answer to want.Target(path), at any clock.
//
// An interface receives maps, slices and the Go types of values. A json.RawMessage
// receives the JSON form of the result. As a field or a row, however, it receives a
// whole JSON value as it was written, without $value.
func (g *Graph) Decode(path key.Path, want query.Node, into any) error {
	target := reflect.ValueOf(into)
	if target.Kind() != reflect.Pointer || target.IsNil() {
		return fmt.Errorf("cannot decode into %T, which is not a pointer to a variable", into)
	}
	s, _, err := shape(g, want.Target(path).Plain())
	if err != nil {
		return err
	}
	// As an alias, the path is resolved from the root, through any links on the way.
	want.Alias = append(key.Path{}, path...)
	s.path = append(key.Path{}, path...)
	target.Elem().SetZero()
	p := s.resolve(state{}, &want)
	if target.Elem().Type() == rawType {
		return s.decodeJSON(p, target.Elem())
	}
	return s.decode(p, target.Elem())
}

func (s *shaper) decodeJSON(p resultNode, v reflect.Value) error {
	text, err := s.appendNode(nil, p)
	v.SetBytes(text)
	return err
}

func (s *shaper) decode(p resultNode, v reflect.Value) error {
	t := v.Type()
	switch {
	case t == rawType && p.kind == KindLeaf && (p.value.typ == TypeJSON || p.value.typ == TypeNull):
		v.SetBytes(p.value.appendJSON(nil))
		return nil
	case t == rawType && (p.present() || p.window() != nil):
		return s.decodeJSON(p, v)
	case !p.present() || p.kind == KindLeaf && p.value.typ == TypeNull:
		return nil
	case t.Kind() == reflect.Pointer:
		v.Set(reflect.New(t.Elem()))
		return s.decode(p, v.Elem())
	case t.Kind() == reflect.Interface && t.NumMethod() == 0:
		return s.decodeAny(p, v)
	case t.Kind() == reflect.Struct && !isLeaf(t):
		return s.decodeStruct(p, v)
	case p.kind == KindLeaf:
		return s.decodeLeaf(p.value, v)
	case isLeaf(t) || t.Kind() != reflect.Slice && t.Kind() != reflect.Map:
		return s.mismatch("a branch", t)
	}
	return s.decodeRows(p, v)
}

// decodeRows stores the children of a branch in a slice or a map.
func (s *shaper) decodeRows(p resultNode, v reflect.Value) error {
	t := v.Type()
	if t.Kind() == reflect.Map {
		v.Set(reflect.MakeMap(t))
	}
	return s.eachChild(p, func(k string, child resultNode) error {
		row := reflect.New(t.Elem()).Elem()
		err := s.decodeRow(k, child, row)
		if t.Kind() == reflect.Slice {
			v.Set(reflect.Append(v, row))
		} else if child.present() || p.window() != nil {
			v.SetMapIndex(reflect.ValueOf(k).Convert(t.Key()), row)
		}
		return err
	})
}

// decodeRow gives a row its key even if it is a link that dangles.
func (s *shaper) decodeRow(k string, p resultNode, v reflect.Value) error {
	if v.Kind() == reflect.Pointer && v.Type().Elem().Kind() == reflect.Struct && !isLeaf(v.Type().Elem()) {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if v.Kind() == reflect.Struct && !isLeaf(v.Type()) {
		if layout, err := layoutOf(v.Type()); err == nil && layout.key != nil {
			layout.key.getOrAllocate(v).SetString(k)
		}
	}
	return s.decode(p, v)
}

func (s *shaper) decodeStruct(p resultNode, v reflect.Value) error {
	layout, err := layoutOf(v.Type())
	if err != nil {
		return err
	}
	if layout.key != nil && len(s.path) > 0 {
		layout.key.getOrAllocate(v).SetString(s.path[len(s.path)-1])
	}
	switch {
	case layout.value != nil:
		return s.decode(p, layout.value.getOrAllocate(v))
	case len(layout.fields) == 0:
		return nil
	case p.kind == KindLeaf:
		return s.decodeLeaf(p.value, v)
	}
	return s.eachChild(p, func(k string, child resultNode) error {
		if f := layout.byKey[k]; f != nil && child.present() {
			return s.decode(child, f.getOrAllocate(v))
		}
		return nil
	})
}

// defaultTypes gives the Go type that an interface receives for each type of value.
var defaultTypes = map[Type]reflect.Type{
	TypeBool: reflect.TypeFor[bool](), TypeInt: reflect.TypeFor[int64](), TypeFloat: reflect.TypeFor[float64](),
	TypeString: reflect.TypeFor[string](), TypeBytes: reflect.TypeFor[[]byte](), TypeLink: pathType,
}

// Row is what an interface receives for each row of a window.
type Row struct {
	Key   string `winnow:"$key"`
	Value any    `winnow:"$value"`
}

func (s *shaper) decodeAny(p resultNode, v reflect.Value) error {
	t := reflect.TypeFor[map[string]any]()
	switch {
	case p.value.typ == TypeJSON:
		// As raw text it keeps its digits, and is written back whole.
		v.Set(reflect.ValueOf(json.RawMessage(p.value.text)))
		return nil
	case p.kind == KindLeaf:
		t = defaultTypes[p.value.typ]
	case p.window() != nil:
		t = reflect.TypeFor[[]Row]()
	}
	typed := reflect.New(t).Elem()
	err := s.decode(p, typed)
	v.Set(typed)
	return err
}

func (s *shaper) decodeLeaf(leaf Value, v reflect.Value) error {
	t := v.Type()
	n, whole := leaf.wholeNumber()
	switch {
	case t == valueType:
		v.Set(reflect.ValueOf(leaf))
	case t == pathType && leaf.typ == TypeLink:
		v.Set(reflect.ValueOf(leaf.Path()))
	case isBytes(t) && leaf.typ == TypeBytes:
		v.SetBytes([]byte(leaf.text))
	case leaf.typ == TypeLink || leaf.typ == TypeBytes || t == pathType:
		return s.mismatch(leaf.describe(), t)
	case leaf.typ == TypeJSON || marshalsItself(t) || t == numberType:
		decoder := json.NewDecoder(bytes.NewReader(leaf.appendJSON(nil)))
		decoder.UseNumber() // A float64 would round a large integer.
		if err := decoder.Decode(v.Addr().Interface()); err != nil {
			return fmt.Errorf("%w: %w", s.mismatch(leaf.describe(), t), err)
		}
	case t.Kind() == reflect.Bool && leaf.typ == TypeBool:
		v.SetBool(leaf.Bool())
	case t.Kind() == reflect.String && leaf.typ == TypeString:
		v.SetString(leaf.text)
	case v.CanInt() && whole && !v.OverflowInt(n):
		v.SetInt(n)
	case v.CanUint() && whole && n >= 0 && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	case v.CanFloat() && (whole || leaf.typ == TypeFloat) && !v.OverflowFloat(leaf.Float()):
		v.SetFloat(leaf.Float())
	default:
		return s.mismatch(leaf.describe(), t)
	}
	return nil
}

// wholeNumber returns v if it is an integer, or a whole float within ±2^53.
func (v Value) wholeNumber() (n int64, ok bool) {
	if f := v.Float(); v.typ == TypeFloat && f == math.Trunc(f) && math.Abs(f) <= 1<<53 {
		return int64(f), true
	}
	return v.Int(), v.typ == TypeInt
}

func (v Value) describe() string {
	if v.typ == TypeNull {
		return "a stored null"
	}
	return fmt.Sprintf("the %s %.60s", v.typ, v)
}

func (s *shaper) mismatch(found string, t reflect.Type) error {
	return fmt.Errorf("%w: %s is %s, which cannot be read into %s", ErrMismatch, s.path, found, t)
}
