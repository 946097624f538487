package key

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/oklog/ulid/v2"
)

const (
	// Min is the least key.
	Min = ""
	// Max is above every key. It is not a valid key, and serves only as the end of a range.
	Max = "\xff"
)

// MaxDepth is the greatest number of keys in a path, and so the deepest nesting
// of a tree, a query or a write.
const MaxDepth = 128

// ErrInvalid is returned for a string that is not a key, and by [Decode] for a
// malformed typed key.
var ErrInvalid = errors.New("invalid key")

// Check reports why k is not a key, or nil if it is one.
func Check(k string) error {
	switch {
	case strings.IndexByte(k, 0) >= 0:
		return fmt.Errorf("%w %.80q: a key cannot contain NUL", ErrInvalid, k)
	case !utf8.ValidString(k):
		return fmt.Errorf("%w %.80q: a key must be valid UTF-8", ErrInvalid, k)
	}
	return nil
}

// After returns the least key above k, so the range [k, After(k)) holds k alone.
func After(k string) string { return k + "\x01" }

// Adjacent reports whether next is After(k), without allocating.
func Adjacent(k, next string) bool {
	return len(next) == len(k)+1 && next[len(k)] == 1 && next[:len(k)] == k
}

// Ceil returns the least key that is not below bound. It lets a range be
// bounded by a string with a NUL, such as "k\x00" for "just after k".
func Ceil(bound string) string {
	if before, _, found := strings.Cut(bound, "\x00"); found {
		return After(before)
	}
	return bound
}

// Through returns the exclusive end of a range whose inclusive end is last.
func Through(last string) string {
	if last >= Max {
		return Max
	}
	before, _, _ := strings.Cut(last, "\x00")
	return After(before)
}

var entropy = &ulid.LockedMonotonicReader{MonotonicReader: ulid.Monotonic(rand.Reader, 0)}

// NewID returns a unique key of 26 characters, a ULID. Ids sort by the time
// they were made.
func NewID() string {
	for {
		// New fails only if this millisecond's ids have run out, so a retry soon succeeds.
		if id, err := ulid.New(ulid.Now(), entropy); err == nil {
			return id.String()
		}
	}
}

// Path is the list of keys from the root to a node. The root's path is empty.
type Path []string

// Child returns the path of p's child k. It shares no memory with p.
func (p Path) Child(k string) Path { return append(p[:len(p):len(p)], k) }

// Check reports the first key of p that is invalid, or that p is too long.
func (p Path) Check() error {
	if len(p) > MaxDepth {
		return fmt.Errorf("%w: a path has at most %d keys", ErrInvalid, MaxDepth)
	}
	for _, k := range p {
		if err := Check(k); err != nil {
			return err
		}
	}
	return nil
}

// String returns p as /posts/1/title, quoting keys that would be misread.
func (p Path) String() string {
	if len(p) == 0 {
		return "/"
	}
	var b strings.Builder
	for _, k := range p {
		b.WriteByte('/')
		b.WriteString(Quote(k))
	}
	return b.String()
}

// Quote returns k as it is if it consists of ASCII letters, digits, '_' and
// '$', and as a Go string literal otherwise.
func Quote(k string) string {
	if k == "" || strings.ContainsFunc(k, needsQuotes) {
		return strconv.Quote(k)
	}
	return k
}

func needsQuotes(r rune) bool {
	isLetter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	isDigit := '0' <= r && r <= '9'
	return !isLetter && !isDigit && r != '_' && r != '$'
}

// QuoteRange returns the range [from, to) in the notation of graphs and
// queries: "b..f" includes both ends, a '<' excludes the end beside it, and an
// end that is left out is unbounded.
func QuoteRange(from, to string) string {
	var left, right string
	if k, after := strings.CutSuffix(from, "\x01"); after {
		left = Quote(k) + "<"
	} else if from != Min {
		left = Quote(from)
	}
	if k, through := strings.CutSuffix(to, "\x01"); through {
		right = Quote(k)
	} else if to != Max {
		right = "<" + Quote(to)
	}
	return left + ".." + right
}

// FromMember returns the key that a member name stands for in Winnow's JSON forms,
// where a key that starts with '$' is written with "$$". A name with a single '$' is
// an operator, for which ok is false.
func FromMember(name string) (k string, ok bool) {
	if !strings.HasPrefix(name, "$") {
		return name, true
	}
	return name[1:], strings.HasPrefix(name, "$$")
}

// Member is the inverse of [FromMember].
func Member(k string) string {
	if strings.HasPrefix(k, "$") {
		return "$" + k
	}
	return k
}

// The top-level keys in [ReservedFrom, ReservedTo), which start with $, belong to
// the server. They are read by name: no top-level range includes them.
const (
	ReservedFrom = "$"
	ReservedTo   = "%"
)

// IsReserved reports whether k, at the top level, belongs to the server.
func IsReserved(k string) bool { return strings.HasPrefix(k, ReservedFrom) }
