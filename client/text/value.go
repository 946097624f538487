package text

import (
	"fmt"
	"strconv"
	"time"
)

// Kind is a kind of [Value].
type Kind uint8

// The kinds of value.
const (
	Null   Kind = iota
	Atom        // anything else without quotes: a GUID, number, flag or timestamp
	String      // in quotes
	List        // in parentheses
)

// Value is a tuple of a reply, or a part of one. The zero Value is null.
type Value struct {
	kind  Kind
	text  string
	items []Value
}

// Kind returns v's kind.
func (v Value) Kind() Kind { return v.kind }

// Text returns the content of a string or an atom, and "" for other kinds.
func (v Value) Text() string { return v.text }

// Items returns the items of a list, and nil for other kinds.
func (v Value) Items() []Value { return v.items }

// At descends through lists, one index for each. It returns null where there is
// no such item.
func (v Value) At(indexes ...int) Value {
	for _, i := range indexes {
		if i < 0 || i >= len(v.items) {
			return Value{}
		}
		v = v.items[i]
	}
	return v
}

// Scan stores the items of a list in one destination each, or any other value in
// a single destination. A destination is nil, to skip the item, or points to a
// string, []byte, int, int64, float64, bool, time.Time, [GUID] or Value.
//
// Null gives the zero value; scan into a Value to tell it apart. A time has whole
// seconds, because what follows them in a timestamp is a counter.
func (v Value) Scan(destinations ...any) error {
	items := v.items
	if v.kind != List {
		items = []Value{v}
	}
	if len(items) != len(destinations) {
		return fmt.Errorf("%.80s has %d items, for %d destinations", v, len(items), len(destinations))
	}
	for i, item := range items {
		if err := item.store(destinations[i]); err != nil {
			return fmt.Errorf("item %d: %w", i, err)
		}
	}
	return nil
}

func (v Value) store(destination any) error {
	switch to := destination.(type) {
	case nil:
		return nil
	case *Value:
		*to = v
		return nil
	case *string:
		return convert(v, to, func(s string) (string, error) { return s, nil })
	case *[]byte:
		return convert(v, to, func(s string) ([]byte, error) { return []byte(s), nil })
	case *int:
		return convert(v, to, strconv.Atoi)
	case *int64:
		return convert(v, to, func(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) })
	case *float64:
		return convert(v, to, func(s string) (float64, error) { return strconv.ParseFloat(s, 64) })
	case *bool:
		return convert(v, to, strconv.ParseBool)
	case *GUID:
		return convert(v, to, ParseGUID)
	case *time.Time:
		return convert(v, to, func(s string) (time.Time, error) {
			t, err := time.Parse(time.RFC3339, s)
			return t.Truncate(time.Second), err
		})
	}
	return fmt.Errorf("cannot scan into a %T", destination)
}

func convert[T any](v Value, to *T, parse func(string) (T, error)) (err error) {
	var result T
	if v.kind != Null {
		result, err = parse(v.text)
		if err != nil || v.kind == List {
			return fmt.Errorf("%.80s does not fit the type %T", v, result)
		}
	}
	*to = result
	return nil
}

// String returns v in the protocol's syntax.
func (v Value) String() string { return string(v.append(nil)) }

func (v Value) append(b []byte) []byte {
	switch v.kind {
	case Null:
		return append(b, "null"...)
	case Atom:
		return append(b, v.text...)
	case String:
		return AppendQuote(b, v.text)
	}
	b = append(b, '(')
	for i, item := range v.items {
		if i > 0 {
			b = append(b, ' ')
		}
		b = item.append(b)
	}
	return append(b, ')')
}
