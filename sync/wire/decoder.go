package wire

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// maxNesting allows two levels for each key of a path, and a few around them.
const maxNesting = 2*key.MaxDepth + 16

// maxSkipped is the deepest nesting that skip can handle. It is jsontext's limit.
const maxSkipped = 10_000

// A decoder reads a message token by token, and records errors rather than returning
// them. It distinguishes two kinds:
//
//   - A fatal error means that the message is not well-formed. From then on the decoder
//     yields only end tokens, which ends every loop over a list or a map.
//   - An invalid value is well-formed, but not what the protocol allows there. The decoder
//     skips the value and goes on, so that only the request which holds it fails.
type decoder struct {
	scanner
	depth      int // the number of open lists and maps
	queryNodes int // counted over the whole message
	fatal      error
	invalid    error // the first such error in the current request or frame
}

// next returns the next token. A value that is nested too deep is rejected and read
// as null, which bounds the recursion of the callers.
func (d *decoder) next() token {
	t := d.advance()
	if d.depth <= maxNesting {
		return t
	}
	d.reject(fmt.Errorf("it is nested more than %d deep", maxNesting))
	d.skip(t)
	return token{kind: scalarToken}
}

// advance returns the next token and tracks the depth, without applying maxNesting.
func (d *decoder) advance() token {
	if d.fatal != nil {
		return token{}
	}
	t, err := d.scan()
	switch {
	case errors.Is(err, io.EOF):
		d.fatal = io.ErrUnexpectedEOF
	case err != nil:
		d.fatal = err
	case t.kind == endToken:
		d.depth--
	case t.kind == scalarToken:
		d.reject(t.err)
	case d.depth == maxSkipped:
		d.fatal = fmt.Errorf("it is nested more than %d deep", maxSkipped)
	default:
		d.depth++
	}
	if d.fatal != nil {
		d.depth = 0
		return token{}
	}
	return t
}

// reject records err as an invalid value, unless err is nil or an error is already recorded.
func (d *decoder) reject(err error) { d.invalid = cmp.Or(d.invalid, err) }

// skip passes over the rest of the value that starts with t.
func (d *decoder) skip(t token) {
	if t.kind >= listToken {
		outside := d.depth - 1
		for d.depth > outside && d.fatal == nil {
			d.advance()
		}
	}
}

// expected rejects and skips the value that starts with t.
func (d *decoder) expected(what string, t token) {
	if d.invalid == nil {
		d.invalid = fmt.Errorf("expected %s, not %s", what, t.describe())
	}
	d.skip(t)
}

// describe names t for an error message.
func (t token) describe() string {
	switch t.kind {
	case scalarToken:
		return fmt.Sprintf("%.40s", t.value)
	case listToken:
		return "a list"
	case mapToken:
		return "a map"
	}
	return "nothing"
}

// unknownMember rejects and skips a member that the map described by in does not take.
func (d *decoder) unknownMember(name, in string, t token) {
	d.reject(fmt.Errorf("%s has no member %.40q", in, name))
	d.skip(t)
}

// finish returns the error, if any, of a message that has been read to its end.
func (d *decoder) finish() error {
	if d.fatal == nil && !d.atEnd() {
		d.fatal = errors.New("more follows its end")
	}
	if err := cmp.Or(d.fatal, d.invalid); err != nil {
		return &Error{BadRequest, "malformed message: " + err.Error()}
	}
	return nil
}

// list yields the first token of each element of the list that starts with t.
// The loop must read or skip each element, and must not break.
func (d *decoder) list(what string, t token) iter.Seq[token] {
	return func(yield func(token) bool) {
		if t.kind != listToken {
			d.expected(what, t)
			return
		}
		for t := d.next(); t.kind != endToken; t = d.next() {
			if !yield(t) {
				return
			}
		}
	}
}

// members is like list, for a map. It rejects a name that repeats one of the first
// eight. That is enough for every map except a write's children, which write checks itself.
func (d *decoder) members(what string, t token) iter.Seq2[string, token] {
	return func(yield func(string, token) bool) {
		if t.kind != mapToken {
			d.expected(what, t)
			return
		}
		seen := make([]string, 0, 8)
		for t := d.next(); t.kind != endToken; t = d.next() {
			name := d.text("a name", t)
			if slices.Contains(seen, name) {
				d.repeated(name)
			} else if len(seen) < cap(seen) {
				seen = append(seen, name)
			}
			if !yield(name, d.next()) {
				return
			}
		}
	}
}

func (d *decoder) repeated(name string) {
	if d.invalid == nil {
		d.invalid = fmt.Errorf("%.80q appears twice", name)
	}
}

func (d *decoder) text(what string, t token) string {
	if t.value.Type() != graph.TypeString {
		d.expected(what+" as a string", t)
		return ""
	}
	return t.value.Text()
}

func (d *decoder) number(what string, t token, minimum int64) int64 {
	if t.value.Type() != graph.TypeInt || t.value.Int() < minimum {
		if minimum > math.MinInt64 {
			what += fmt.Sprintf(" of at least %d", minimum)
		}
		d.expected(what+" as a whole number", t)
		return 0
	}
	return t.value.Int()
}

// end reads the end of a range.
func (d *decoder) end(t token) string {
	if t.kind == scalarToken && t.value.Type() == graph.TypeNull {
		return key.Max
	}
	return d.text("the end of a range", t)
}
