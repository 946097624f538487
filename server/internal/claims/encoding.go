package claims

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vmihailenco/msgpack/v5"
)

// A typed is a value with the name of its Go type, which is empty for nil. Text holds
// a scalar. Items holds the elements of a slice, or a map's keys and values in turn.
type typed struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // The library reads the tag.
	Type     string
	Text     string
	Items    []typed
}

// maxDepth stops at claims that contain themselves.
const maxDepth = 100

var (
	anyType  = reflect.TypeFor[any]()
	timeType = reflect.TypeFor[time.Time]()
)

// basicTypes holds, by name, the types that every server knows. It also knows their
// slices and maps.
var basicTypes = func() map[string]reflect.Type {
	types := map[string]reflect.Type{anyType.String(): anyType}
	for _, v := range []any{
		false, "", 0, int8(0), int16(0), int32(0), int64(0), uint(0), uint8(0), uint16(0), uint32(0), uint64(0),
		float32(0), float64(0), json.Number(""), time.Time{}, time.Duration(0),
	} {
		types[reflect.TypeOf(v).String()] = reflect.TypeOf(v)
	}
	return types
}()

// Encode returns the same bytes for equal values, and different bytes for values that
// a condition can tell apart. A value of a program's own type is encoded as its
// underlying type, and a struct as its JSON.
func Encode(value any) ([]byte, error) {
	t, err := describe(reflect.ValueOf(value), 0)
	if err != nil {
		return nil, err
	}
	return msgpack.Marshal(t)
}

// Decode is the inverse of Encode.
func Decode(encoded []byte) (any, error) {
	var t typed
	if err := msgpack.Unmarshal(encoded, &t); err != nil {
		return nil, err
	}
	return t.value()
}

// Portable returns claims as another server has them after Encode and Decode.
func Portable(claims map[string]any) (map[string]any, error) {
	if claims == nil {
		return nil, nil
	}
	t, err := describe(reflect.ValueOf(claims), 0)
	if err != nil {
		return nil, err
	}
	value, err := t.value()
	portable, _ := value.(map[string]any)
	return portable, err
}

// typeName returns the name of the known type that stands for t.
func typeName(t reflect.Type, depth int) string {
	switch {
	case basicTypes[t.String()] == t:
		return t.String()
	case basicTypes[t.Kind().String()] != nil:
		return t.Kind().String()
	case depth > maxDepth:
	case t.Kind() == reflect.Slice || t.Kind() == reflect.Array:
		return "[]" + typeName(t.Elem(), depth+1)
	case t.Kind() == reflect.Map && basicTypes[t.Key().Kind().String()] != nil:
		return "map[" + typeName(t.Key(), depth+1) + "]" + typeName(t.Elem(), depth+1)
	}
	return anyType.String()
}

func describe(v reflect.Value, depth int) (typed, error) {
	if depth > maxDepth {
		return typed{}, errors.New("its claims are nested too deeply")
	}
	if !v.IsValid() {
		return typed{}, nil
	}
	if v.Kind() == reflect.Interface || v.Kind() == reflect.Pointer && v.Type().Elem().Kind() != reflect.Struct {
		return describe(v.Elem(), depth+1)
	}
	t := typed{Type: typeName(v.Type(), 0)}
	var items []reflect.Value
	switch {
	case t.Type == anyType.String():
		return describeAsJSON(v, depth)
	case v.Type() == timeType:
		text, err := v.Interface().(time.Time).MarshalBinary()
		t.Text = string(text)
		return t, err
	case v.Kind() == reflect.String:
		t.Text = v.String()
	case v.Kind() == reflect.Bool:
		t.Text = strconv.FormatBool(v.Bool())
	case v.CanInt():
		t.Text = strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		t.Text = strconv.FormatUint(v.Uint(), 10)
	case v.CanFloat():
		t.Text = strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case v.Kind() == reflect.Map:
		keys := v.MapKeys()
		slices.SortFunc(keys, compareKeys)
		for _, k := range keys {
			items = append(items, k, v.MapIndex(k))
		}
	default:
		for i := range v.Len() {
			items = append(items, v.Index(i))
		}
	}
	for _, item := range items {
		described, err := describe(item, depth+1)
		if err != nil {
			return t, err
		}
		t.Items = append(t.Items, described)
	}
	return t, nil
}

func compareKeys(a, b reflect.Value) int {
	if a.Kind() == reflect.String {
		return cmp.Compare(a.String(), b.String())
	}
	return cmp.Compare(fmt.Sprintf("%#v", a), fmt.Sprintf("%#v", b))
}

func describeAsJSON(v reflect.Value, depth int) (typed, error) {
	text, err := json.Marshal(v.Interface())
	if err != nil {
		return typed{}, fmt.Errorf("it has a claim of the type %s, which has no JSON form", v.Type())
	}
	decoded, err := ParseJSON(text)
	if err != nil {
		return typed{}, err
	}
	return describe(reflect.ValueOf(decoded), depth+1)
}

// parseType is the inverse of typeName.
func parseType(name string) (reflect.Type, error) {
	if basicTypes[name] != nil {
		return basicTypes[name], nil
	}
	container, rest, _ := strings.Cut(name, "]")
	keyType := basicTypes[strings.TrimPrefix(container, "map[")]
	if container != "[" && keyType == nil {
		return nil, fmt.Errorf("a claim has the unknown type %.80q", name)
	}
	element, err := parseType(rest)
	switch {
	case err != nil:
		return nil, err
	case keyType == nil:
		return reflect.SliceOf(element), nil
	}
	return reflect.MapOf(keyType, element), nil
}

func (t typed) value() (any, error) {
	var value any
	err := t.store(reflect.ValueOf(&value).Elem())
	return value, err
}

// store sets a variable, which has t's type or is an interface.
func (t typed) store(variable reflect.Value) error {
	if t.Type == "" {
		return nil
	}
	goType, err := parseType(t.Type)
	if err != nil {
		return err
	}
	if !goType.AssignableTo(variable.Type()) {
		return fmt.Errorf("a claim has a %s in place of a %s", goType, variable.Type())
	}
	v := reflect.New(goType).Elem()
	switch {
	case goType == timeType:
		err = v.Addr().Interface().(*time.Time).UnmarshalBinary([]byte(t.Text))
	case v.Kind() == reflect.String:
		v.SetString(t.Text)
	case v.Kind() == reflect.Map:
		err = t.storeEntries(v)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(goType, len(t.Items), len(t.Items)))
		for i, item := range t.Items {
			err = cmp.Or(err, item.store(v.Index(i)))
		}
	default:
		_, err = fmt.Sscan(t.Text, v.Addr().Interface())
	}
	variable.Set(v)
	return err
}

func (t typed) storeEntries(m reflect.Value) error {
	m.Set(reflect.MakeMapWithSize(m.Type(), len(t.Items)/2))
	for i := 0; i+1 < len(t.Items); i += 2 {
		k, v := reflect.New(m.Type().Key()).Elem(), reflect.New(m.Type().Elem()).Elem()
		if err := cmp.Or(t.Items[i].store(k), t.Items[i+1].store(v)); err != nil {
			return err
		}
		if !k.Comparable() {
			return errors.New("a claim has a map whose key is not a scalar")
		}
		m.SetMapIndex(k, v)
	}
	return nil
}
