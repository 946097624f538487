package text

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// Format returns a request with its placeholders filled, as one would write it in
// a script. Its errors match [ErrBadRequest].
func Format(request string, args ...any) (string, error) {
	filled, err := fillPlaceholders(strings.TrimSpace(request), args)
	if err == nil {
		err = checkFraming(filled)
	}
	if err != nil {
		return "", fmt.Errorf("%w %.60q: %w", ErrBadRequest, request, err)
	}
	return string(filled), nil
}

// fillPlaceholders replaces each ? outside strings and comments with the next argument.
func fillPlaceholders(request string, args []any) (b []byte, err error) {
	var subject token // the last token other than =
	copied := 0       // how much of request is in b
	placeholders := 0
	for t := range tokens(request) {
		switch {
		case t.depth < 0:
			return nil, errors.New("a ) closes nothing")
		case t.text == "=":
			continue
		case t.text != "?":
		case subject.is("literal"):
			return nil, errors.New("literal= takes no placeholder, because the server repeats it without quotes")
		default:
			placeholders++
			if placeholders > len(args) {
				break // Keep counting, for the error below.
			}
			b = append(b, request[copied:t.end-1]...)
			b, err = appendArgument(appendSeparator(b), args[placeholders-1], 0)
			if err != nil {
				return nil, fmt.Errorf("argument %d: %w", placeholders, err)
			}
			copied = t.end
			if copied < len(request) && isWordByte(request[copied]) {
				b = append(b, ' ')
			}
		}
		subject = t
	}
	switch {
	case subject.text == "":
		return nil, errors.New("it is empty")
	case placeholders != len(args):
		return nil, fmt.Errorf("it has %d placeholders but %d arguments", placeholders, len(args))
	}
	return append(b, request[copied:]...), nil
}

// appendSeparator appends a space if b ends in a word, which the next token would otherwise join.
func appendSeparator(b []byte) []byte {
	if len(b) > 0 && (isWordByte(b[len(b)-1]) || b[len(b)-1] == '$') {
		return append(b, ' ')
	}
	return b
}

// checkFraming checks that the server will see exactly one request. If it sent more or
// fewer than one reply, all later calls would get the wrong replies.
func checkFraming(request []byte) error {
	var f Framer
	if _, ended := f.Scan(request); ended {
		return errors.New("a newline outside parentheses ends it early; send one request at a time")
	}
	if _, ended := f.Scan([]byte{'\n'}); !ended {
		return errors.New("a string, comment or parenthesis is not closed")
	}
	return nil
}

// maxNesting ends the recursion into an argument that contains itself.
const maxNesting = 32

func appendArgument(b []byte, arg any, depth int) (_ []byte, err error) {
	switch arg := arg.(type) {
	case nil:
		return append(b, "null"...), nil
	case GUID:
		if arg == (GUID{}) {
			return append(b, "null"...), nil
		}
		return append(b, arg.String()...), nil
	case Value:
		return arg.append(b), arg.checkAtoms()
	case time.Time:
		return AppendQuote(b, arg.UTC().Format("2006-01-02T15:04:05Z")), nil
	}
	switch v := reflect.ValueOf(arg); {
	case depth > maxNesting:
		return nil, errors.New("it is nested too deeply")
	case v.Kind() == reflect.String:
		return AppendQuote(b, v.String()), nil
	case v.Kind() == reflect.Bool:
		return AppendQuote(b, strconv.FormatBool(v.Bool())), nil
	case v.CanInt():
		return AppendQuote(b, strconv.FormatInt(v.Int(), 10)), nil
	case v.CanUint():
		return AppendQuote(b, strconv.FormatUint(v.Uint(), 10)), nil
	case v.CanFloat():
		if math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0) {
			return nil, fmt.Errorf("%v is not a finite number", arg)
		}
		// The default comparator does not understand exponents, so the format has none.
		return AppendQuote(b, strconv.FormatFloat(v.Float(), 'f', -1, v.Type().Bits())), nil
	case v.Kind() == reflect.Pointer && v.IsNil():
		return append(b, "null"...), nil
	case v.Kind() == reflect.Pointer:
		return appendArgument(b, v.Elem().Interface(), depth+1)
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return AppendQuote(b, string(v.Bytes())), nil
	case v.Kind() == reflect.Slice:
		b = append(b, '(')
		for i := range v.Len() {
			if i > 0 {
				b = append(b, ' ')
			}
			b, err = appendArgument(b, v.Index(i).Interface(), depth+1)
			if err != nil {
				return nil, err
			}
		}
		return append(b, ')'), nil
	}
	return nil, fmt.Errorf("the protocol has no form for a %T", arg)
}

// checkAtoms refuses atoms that the server would read as syntax. meta and literal= can put
// such atoms into a reply.
func (v Value) checkAtoms() error {
	if v.kind == Atom && (v.text[0] == ':' || strings.ContainsFunc(v.text, func(r rune) bool { return r > 127 || !isWordByte(byte(r)) })) {
		return fmt.Errorf("the atom %.40q would be syntax", v.text)
	}
	for _, item := range v.items {
		if err := item.checkAtoms(); err != nil {
			return err
		}
	}
	return nil
}
