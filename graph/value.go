package graph

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform"
)

// Type says what a [Value] holds.
type Type uint8

// The types of value.
const (
	TypeNull Type = iota
	TypeBool
	TypeInt
	TypeFloat
	TypeString
	TypeBytes
	// TypeJSON is an array or an object that is kept whole.
	TypeJSON
	TypeLink
)

// String returns the type's name.
func (t Type) String() string {
	return [...]string{"null", "boolean", "integer", "float", "string", "bytes", "JSON", "link"}[t]
}

// Value is the content of a leaf. Values are immutable and comparable with ==.
// The zero Value is null.
type Value struct {
	typ  Type
	bits uint64 // a boolean or a number
	text string // a string, bytes, JSON text, or a link's keys with a NUL after each
}

// Bool returns a boolean value.
func Bool(b bool) Value {
	if b {
		return Value{typ: TypeBool, bits: 1}
	}
	return Value{typ: TypeBool}
}

// Int returns an integer value.
func Int(n int64) Value { return Value{typ: TypeInt, bits: uint64(n)} }

// Float returns a floating-point value.
func Float(f float64) Value { return Value{typ: TypeFloat, bits: math.Float64bits(f)} }

// String returns a text value.
func String(s string) Value { return Value{typ: TypeString, text: s} }

// Bytes returns a value that holds a copy of b.
func Bytes(b []byte) Value { return Value{typ: TypeBytes, text: string(b)} }

// Link returns a link to the node at a path.
func Link(path ...string) Value {
	var b strings.Builder
	for _, k := range path {
		// A NUL would split the key in two. It is stored as invalid UTF-8, which Check reports.
		b.WriteString(strings.ReplaceAll(k, "\x00", "\xc0\x80"))
		b.WriteByte(0)
	}
	return Value{typ: TypeLink, text: b.String()}
}

// ParseValue returns the value that JSON text stands for. An array or an object
// is kept whole; anything else becomes the plain value.
func ParseValue(text []byte) (Value, error) {
	form, err := jsonform.Parse(text)
	if err != nil {
		return Value{}, err
	}
	return valueOf(form)
}

func valueOf(form jsonform.Value) (Value, error) {
	switch form.Kind {
	case jsonform.Null:
		return Value{}, nil
	case jsonform.Bool:
		return Bool(form.Text == "true"), nil
	case jsonform.Number:
		return ParseNumber(form.Text)
	case jsonform.String:
		return String(form.Text), nil
	}
	whole := jsontext.Value(form.Text)
	err := whole.Compact()
	return Value{typ: TypeJSON, text: string(whole)}, err
}

// ParseNumber reads a JSON number: an integer unless it has a fraction or an
// exponent. It refuses a whole number whose digits would be lost.
func ParseNumber(text string) (Value, error) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return Int(n), nil
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return Value{}, fmt.Errorf("%.40s is beyond the range of a 64-bit float", text)
	}
	// JavaScript writes floats below 1e21 without an exponent.
	if !strings.ContainsAny(text, ".eE") && strconv.FormatFloat(f, 'f', -1, 64) != text {
		return Value{}, fmt.Errorf("%.40s does not fit a 64-bit integer; store it as a string", text)
	}
	return Float(f), nil
}

// Type returns what v holds.
func (v Value) Type() Type { return v.typ }

// Bool returns the content of a boolean value.
func (v Value) Bool() bool { return v.typ == TypeBool && v.bits != 0 }

// Int returns the content of an integer value, and zero for any other.
func (v Value) Int() int64 {
	if v.typ != TypeInt {
		return 0
	}
	return int64(v.bits)
}

// Float returns a number as a float64, and zero for any other value.
func (v Value) Float() float64 {
	if v.typ == TypeFloat {
		return math.Float64frombits(v.bits)
	}
	return float64(v.Int())
}

// Text returns the content of a string or bytes value, and the JSON text of any
// other. The text of a link is the list of its keys. The text of a float always has a
// fraction or an exponent.
func (v Value) Text() string {
	switch v.typ {
	case TypeNull:
		return "null"
	case TypeBool:
		return strconv.FormatBool(v.Bool())
	case TypeInt:
		return strconv.FormatInt(v.Int(), 10)
	case TypeFloat:
		format := byte('f')
		if size := math.Abs(v.Float()); size >= 1e21 || size != 0 && size < 1e-6 {
			format = 'e'
		}
		text := strconv.FormatFloat(v.Float(), format, -1, 64)
		if !strings.ContainsAny(text, ".eIN") { // I and N match Inf and NaN.
			text += ".0"
		}
		return text
	case TypeLink:
		b := []byte{'['}
		for _, k := range v.Path() {
			b = jsonform.AppendString(appendComma(b), k)
		}
		return string(append(b, ']'))
	}
	return v.text
}

// Path returns the target of a link, and nil for any other value.
func (v Value) Path() key.Path {
	if v.typ != TypeLink {
		return nil
	}
	keys := strings.Split(v.text, "\x00")
	return keys[:len(keys)-1]
}

// Check reports why v cannot be stored: it has no JSON form, or is a link with
// an invalid path.
func (v Value) Check() error {
	switch {
	case v.typ == TypeFloat && (math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0)):
		return fmt.Errorf("%s is not a finite number", v.Text())
	case v.typ == TypeString && !utf8.ValidString(v.text):
		return errors.New("a string must be valid UTF-8; store other data as bytes")
	case v.typ == TypeLink && strings.Contains(v.text, "\xc0\x80"):
		return fmt.Errorf("%w in a link: a key cannot contain NUL", key.ErrInvalid)
	}
	return v.Path().Check()
}

// String returns v in the notation of graphs.
func (v Value) String() string {
	switch v.typ {
	case TypeString:
		return strconv.Quote(v.text)
	case TypeBytes:
		return "bytes" + strconv.Quote(v.text)
	case TypeJSON:
		return "json" + strconv.Quote(v.text)
	case TypeLink:
		return v.Path().String()
	}
	return v.Text()
}
