package collate

import (
	"bytes"
	"math"
	"strings"
)

// Comparator is an order of strings, and a meaning for patterns.
type Comparator uint8

// The comparators. Case is folded in ASCII only.
const (
	// Default compares numbers by value and words without case, and skips whitespace.
	Default Comparator = iota
	// Case compares lower-cased bytes.
	Case
	// Octet compares signed bytes.
	Octet
	// Number puts the strings that are numbers first, by value, and the rest as Case.
	Number
	// Datetime is Case, but reversed among strings that start with a minus.
	Datetime
)

var names = map[string]Comparator{
	"default": Default, "unspecified": Default, "case": Case, "case-insensitive": Case,
	"octet": Octet, "case-sensitive": Octet, "number": Number, "numeric": Number, "datetime": Datetime,
}

// Named returns the comparator of a name, which may follow a locale and ";".
func Named(name string) (c Comparator, known bool) {
	c, known = names[strings.ToLower(name[strings.LastIndexByte(name, ';')+1:])]
	return c, known
}

// The bytes that give a key its structure.
const (
	endMark = iota + 1
	escapeMark
	negativeMark
	zeroMark
	positiveMark
	textMark
	spaceMark
	reversedEndMark = 0xfe
)

// AppendKey appends the sort key of s.
func (c Comparator) AppendKey(b []byte, s string) []byte {
	switch c {
	case Default:
		return appendFragments(b, s, false, math.MaxInt)
	case Octet:
		for i := range len(s) {
			b = appendByte(b, s[i]^0x80)
		}
		return b
	case Number:
		if n, ok := parseNumber(s); ok {
			return n.appendKey(b)
		}
		b = append(b, textMark)
	case Datetime:
		if strings.HasPrefix(s, "-") {
			b = append(b, '-')
			for i := 1; i < len(s); i++ {
				b = appendByte(append(b, endMark), ^lower(s[i]))
			}
			return append(b, reversedEndMark)
		}
	}
	return appendFolded(b, s)
}

// AppendKeyPrefix appends a prefix of the Default key of s. The prefix is the whole key,
// or at least size bytes of it.
func AppendKeyPrefix(b []byte, s string, size int) []byte {
	return appendFragments(b, s, false, len(b)+size)
}

// appendByte appends c, escaping the bytes that would be taken for zero or for a mark.
func appendByte(b []byte, c byte) []byte {
	if c <= escapeMark {
		return append(b, escapeMark, c+1)
	}
	return append(b, c)
}

func appendFolded(b []byte, s string) []byte {
	for i := range len(s) {
		b = appendByte(b, lower(s[i]))
	}
	return b
}

// Equal reports whether a and b have the same place in the order.
func (c Comparator) Equal(a, b string) bool {
	var bufferA, bufferB [128]byte
	return a == b || bytes.Equal(c.AppendKey(bufferA[:0], a), c.AppendKey(bufferB[:0], b))
}

// SameValue is the equality by which graphd looks values up. It is narrower
// than Default's: whitespace must be between the same fragments, and a lone
// number other than zero differs from the same with whitespace around it.
func SameValue(a, b string) bool {
	if a == b {
		return true
	}
	var bufferA, bufferB [128]byte
	key := appendFragments(bufferA[:0], a, true, math.MaxInt)
	return bytes.Equal(key, appendFragments(bufferB[:0], b, true, math.MaxInt)) &&
		(IsNumber(a) == IsNumber(b) || key[0] == zeroMark)
}
