package jsonform

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/transform"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query/jsonform/bom"
)

// Kind is the type of a JSON value.
type Kind uint8

// The kinds of value.
const (
	Null Kind = iota
	Bool
	Number
	String
	Array
	Object
)

// Value is a JSON value.
type Value struct {
	// Name is set on the members of an object.
	Name string
	Kind Kind
	// Text is the content of a string, and the source text of anything else.
	Text string
	// Items are the elements of an array or the members of an object, in order.
	Items []Value
}

// maxNesting leaves room for the operators and windows between a path's keys.
const maxNesting = 4 * key.MaxDepth

// Parse reads one JSON value, in UTF-8 or, after a byte-order mark, UTF-16.
// Errors give the line and column.
func Parse(text []byte) (Value, error) {
	text, err := toUTF8(text)
	if err != nil {
		return Value{}, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return Value{}, errors.New("expected JSON, but the input is empty")
	}
	p := parser{jsontext.NewDecoder(bytes.NewBuffer(text)), string(text)}
	v, err := p.value()
	if err != nil {
		return Value{}, locateError(text, p.InputOffset(), err)
	}
	if _, err := p.ReadToken(); !errors.Is(err, io.EOF) {
		return Value{}, locateError(text, p.InputOffset(), errors.New("more text follows the value"))
	}
	return v, nil
}

// locateError adds a line and column to err, and rewords the two commonest syntax
// errors. The position is that of offset, unless err has its own.
func locateError(text []byte, offset int64, err error) error {
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	if !isSyntax {
		return errorAfter(text[:min(int(offset), len(text))], err)
	}
	at := min(int(syntax.ByteOffset), len(text))
	cause := syntax.Err
	if errors.Is(cause, jsontext.ErrDuplicateName) {
		cause = fmt.Errorf("the member %.80q appears twice", syntax.JSONPointer.LastToken())
	} else if isTrailingComma(text[at:]) {
		cause = errors.New("JSON allows no comma before a closing bracket; remove it")
	}
	return errorAfter(text[:at], cause)
}

// errorAfter returns cause with the line and column at which the text before it ends.
func errorAfter(before []byte, cause error) error {
	line := 1 + bytes.Count(before, []byte("\n"))
	lineStart := bytes.LastIndexByte(before, '\n') + 1
	column := 1 + utf8.RuneCount(before[lineStart:])
	return fmt.Errorf("bad JSON on line %d, column %d: %w", line, column, cause)
}

// isTrailingComma reports whether text starts with a comma that a bracket follows.
func isTrailingComma(text []byte) bool {
	rest, isComma := bytes.CutPrefix(text, []byte(","))
	rest = bytes.TrimLeft(rest, " \t\r\n")
	return isComma && len(rest) > 0 && (rest[0] == '}' || rest[0] == ']')
}

func toUTF8(text []byte) ([]byte, error) {
	if bom.Marked(text) {
		decoded, _, err := transform.Bytes(bom.Decoder(), text)
		if err != nil {
			return nil, errorAfter(decoded, err)
		}
		return decoded, nil
	}
	if bom.Wide(text) {
		return nil, errors.New("the input looks like UTF-16 without a byte-order mark; save it as UTF-8")
	}
	return text, nil
}

type parser struct {
	*jsontext.Decoder
	text string
}

func (p parser) value() (Value, error) {
	token, err := p.ReadToken()
	if err != nil {
		return Value{}, err
	}
	switch token.Kind() {
	case '[':
		return p.items(Array, ']')
	case '{':
		return p.items(Object, '}')
	case '"':
		return Value{Kind: String, Text: token.String()}, nil
	case '0':
		return Value{Kind: Number, Text: token.String()}, nil
	case 'n':
		return Value{Kind: Null, Text: "null"}, nil
	}
	return Value{Kind: Bool, Text: token.String()}, nil
}

func (p parser) items(kind Kind, closing jsontext.Kind) (Value, error) {
	if p.StackDepth() > maxNesting {
		return Value{}, fmt.Errorf("it is nested more than %d deep", maxNesting)
	}
	v := Value{Kind: kind}
	start := p.InputOffset() - 1 // The opening bracket has been read.
	for p.PeekKind() != closing {
		var name Value
		var err error
		if kind == Object {
			name, err = p.value()
			if err != nil {
				return v, err
			}
		}
		item, err := p.value()
		if err != nil {
			return v, err
		}
		item.Name = name.Text
		v.Items = append(v.Items, item)
	}
	_, err := p.ReadToken()
	v.Text = p.text[start:p.InputOffset()]
	return v, err
}

// JSON returns v as JSON text. Unless v is a string, that is its source text.
func (v Value) JSON() []byte {
	if v.Kind == String {
		return AppendString(nil, v.Text)
	}
	return []byte(v.Text)
}

// AppendString appends s as a JSON string, with U+FFFD for what is not UTF-8.
func AppendString(b []byte, s string) []byte {
	b, _ = jsontext.AppendQuote(b, s) // The only error reports the replacement.
	return b
}

// Path reads v as a list of keys. The result is not nil.
func (v Value) Path() (key.Path, error) {
	if v.Kind != Array {
		return nil, fmt.Errorf(`a path is a list of keys such as ["users", "1"], not %s`, v)
	}
	path := make(key.Path, len(v.Items))
	for i, item := range v.Items {
		if item.Kind != String {
			return nil, fmt.Errorf("the keys of a path are strings, not %s", item)
		}
		path[i] = item.Text
	}
	return path, path.Check()
}

// String describes v for an error message, in at most a few dozen characters.
func (v Value) String() string {
	text := v.Text
	if short := fmt.Sprintf("%.40s", text); short != text {
		text = short + "…"
	}
	if v.Kind == String {
		return strconv.Quote(text)
	}
	return text
}
