package graph

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"

	"github.com/winnow-sync/winnow/graph/key"
)

// WriteOf returns the write that stores a Go value, by the rules of [QueryFor].
// Structs, maps and slices of rows merge into their branch, nil deletes, and a
// nil map changes nothing. A [Write] or a [Value] may appear anywhere inside v.
// Fields with an alias are left out. Errors match [ErrInvalidWrite].
func WriteOf(v any) (Write, error) { return writeOf(reflect.ValueOf(v), nil) }

func writeOf(v reflect.Value, path key.Path) (Write, error) {
	for hops := 0; v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface; hops++ {
		v = v.Elem()
		if hops > key.MaxDepth {
			return Write{}, InvalidWrite(path, errors.New("a pointer leads back to itself"))
		}
	}
	if !v.IsValid() {
		return Delete(), nil
	}
	switch t := v.Type(); {
	case len(path) > key.MaxDepth:
		return Write{}, InvalidWrite(path, path.Check())
	case t == writeType:
		return v.Interface().(Write), nil
	case isLeaf(t): // It is stored whole, below.
	case t.Kind() == reflect.Struct:
		return writeOfStruct(v, path)
	case t.Kind() == reflect.Map || isRows(t):
		return writeOfRows(v, path)
	}
	if v.Kind() == reflect.Slice && v.IsNil() {
		return Delete(), nil
	}
	leaf, err := leafOf(v)
	if err != nil {
		return Write{}, InvalidWrite(path, err)
	}
	return Set(leaf), nil
}

func writeOfStruct(v reflect.Value, path key.Path) (Write, error) {
	layout, err := layoutOf(v.Type())
	if err != nil {
		return Write{}, InvalidWrite(path, err)
	}
	if layout.value != nil {
		return writeOf(layout.value.get(v), path)
	}
	w := Merge(make(map[string]Write, len(layout.fields)))
	for _, f := range layout.fields {
		child := f.get(v)
		if !child.IsValid() || f.alias != nil || f.omitEmpty && child.IsZero() {
			continue
		}
		if f.rows != nil && child.Kind() == reflect.Slice && !isRows(f.typ) {
			return w, InvalidWrite(path, fmt.Errorf("the rows of %s have no $key field to be written under", f.name))
		}
		w.Children[f.key], err = writeOf(child, append(path, f.key))
		if err != nil {
			return w, err
		}
	}
	return w, nil
}

func writeOfRows(v reflect.Value, path key.Path) (w Write, err error) {
	if v.IsNil() {
		return Write{}, nil
	}
	w = Merge(make(map[string]Write, v.Len()))
	for index, row := range v.Seq2() {
		k := index.String()
		if v.Kind() == reflect.Slice {
			k, err = keyOfRow(row)
			if err != nil {
				return w, InvalidWrite(path, err)
			}
		}
		if _, twice := w.Children[k]; twice {
			return w, InvalidWrite(path, fmt.Errorf("two rows have the key %q", k))
		}
		w.Children[k], err = writeOf(row, append(path, k))
		if err != nil {
			return w, err
		}
	}
	return w, nil
}

func keyOfRow(row reflect.Value) (string, error) {
	for row.Kind() == reflect.Pointer {
		row = row.Elem()
	}
	if !row.IsValid() {
		return "", errors.New("a row is nil")
	}
	layout, err := layoutOf(row.Type())
	if err != nil {
		return "", err
	}
	k := layout.key.get(row)
	if !k.IsValid() {
		return "", errors.New("a row's $key is in an embedded struct that is nil")
	}
	return k.String(), nil
}

func leafOf(v reflect.Value) (Value, error) {
	switch t := v.Type(); {
	case t == valueType:
		return v.Interface().(Value), nil
	case t == pathType:
		return Link(v.Interface().(key.Path)...), nil
	case marshalsItself(t):
		return leafOfJSON(v)
	case isBytes(t):
		return Bytes(v.Bytes()), nil
	case t.Kind() == reflect.Bool:
		return Bool(v.Bool()), nil
	case t == numberType:
		return leafOfJSON(v)
	case t.Kind() == reflect.String:
		return String(v.String()), nil
	case v.CanInt():
		return Int(v.Int()), nil
	case v.CanUint() && v.Uint() > math.MaxInt64:
		return Value{}, fmt.Errorf("%d does not fit a 64-bit signed integer; store it as a string", v.Uint())
	case v.CanUint():
		return Int(int64(v.Uint())), nil
	case v.CanFloat():
		// Convert by way of the shortest decimal form, so that float32(0.1) is stored as 0.1.
		f, err := strconv.ParseFloat(strconv.FormatFloat(v.Float(), 'g', -1, t.Bits()), 64)
		return Float(f), err
	}
	return leafOfJSON(v)
}

// leafOfJSON returns the value that encoding/json gives for v.
func leafOfJSON(v reflect.Value) (Value, error) {
	// Marshal a pointer, so that methods with pointer receivers are found too.
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	text, err := json.Marshal(pointer.Interface())
	if err != nil {
		return Value{}, err
	}
	return ParseValue(text)
}
