package term

import (
	"strings"

	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// Term is a kind and then a key, with no zero byte in either.
type Term string

// Span is the terms from From up to, but not including, To.
type Span struct{ From, To Term }

// Kind is the first byte of a term.
type Kind byte

// The kinds. Link is followed by one for each of the other three linkages.
const (
	Link Kind = iota + 1
	_
	_
	_
	// Lineage is the ID of an original. Every later version of that original has the term.
	Lineage
	// Name and Value are in the default order, with null last.
	Name
	Value
	// Folded is a value in the case and datetime orders.
	Folded
	// Number is a value that is a number, in numeric order.
	Number
	// Word is a word of a value.
	Word
	// Time is a run of 256 timestamps.
	Time
	flag
)

const (
	maxKey  = 64
	maxWord = 32
	// afterAll is greater than the first byte of any key of a Name or a Value.
	afterAll = "\xff"
)

const (
	// UnindexedWords replaces the Word terms of a value that is too long to index by word.
	UnindexedWords = Term(rune(Word))
	// Tombstone is the term of every primitive that is not live.
	Tombstone = Term(rune(flag))
)

// Null returns the term of a null Name or Value.
func (k Kind) Null() Term { return Term(rune(k)) + afterAll }

// All returns the terms of a kind, without null.
func (k Kind) All() Span {
	if k == Name || k == Value {
		return Span{Term(rune(k)), k.Null()}
	}
	return Span{Term(rune(k)), Term(rune(k + 1))}
}

// AppendID appends the term of a Link or a Lineage.
func (k Kind) AppendID(b []byte, id uint64) []byte { return k.appendNumber(b, id, 5) }

// AppendTime appends the term of a timestamp.
func AppendTime(b []byte, timestamp uint64) []byte { return Time.appendNumber(b, timestamp>>8, 6) }

func (k Kind) appendNumber(b []byte, n uint64, size int) []byte {
	b = append(b, byte(k))
	for shift := 7 * (size - 1); shift >= 0; shift -= 7 {
		b = append(b, byte(n>>shift)|0x80)
	}
	return b
}

// AppendText appends the term of a string. For the kind Number, s must be a number.
func (k Kind) AppendText(b []byte, s string) []byte {
	b = append(b, byte(k))
	end := len(b) + maxKey
	switch k {
	case Name, Value:
		b = collate.AppendKeyPrefix(b, s, maxKey)
	case Number:
		b = collate.Number.AppendKey(b, s)
	case Word:
		// Leading zeros are dropped, since a pattern's number matches with or without them.
		s = strings.TrimLeft(s, "0")
		if s == "" {
			s = "0"
		}
		b = collate.Case.AppendKey(b, s[:min(len(s), maxWord)])
	default:
		// The two orders that share this kind differ only after a leading minus.
		if strings.HasPrefix(s, "-") {
			s = "-"
		}
		b = collate.Case.AppendKey(b, s[:min(len(s), maxKey)])
	}
	return b[:min(len(b), end)]
}

// ID returns the term of a Link or a Lineage.
func (k Kind) ID(id uint64) Term { return Term(k.AppendID(make([]byte, 0, 8), id)) }

// Text returns the term of a string.
func (k Kind) Text(s string) Term { return Term(k.AppendText(make([]byte, 0, 2*maxKey), s)) }

// Exact reports whether all strings that have the term t are equal in its kind's order.
func (t Term) Exact() bool { return len(t) <= maxKey && Kind(t[0]) != Time && t != Folded.Text("-") }

// After returns the least term that is greater than t.
func (t Term) After() Term { return t + "\x01" }

// Only returns the span of t alone.
func (t Term) Only() Span { return Span{t, t.After()} }

// PrefixSpan returns the terms that start with t.
func (t Term) PrefixSpan() Span {
	end := []byte(t)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return Span{t, Term(end)}
}
