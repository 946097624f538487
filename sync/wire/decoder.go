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

// maxSkipped is the deepest nesting that can be passed over. It is jsontext's limit.
const maxSkipped = 10_000

// A decoder walks a message. It tells two kinds of fault apart. If the message
// is broken, it yields only end tokens from there on. If a value is merely
// wrong, it notes that, skips the value and goes on, so that the fault can be
// pinned on one request.
type decoder struct {
	scanner
	depth  int
	nodes  int // of all queries so far
	broken error
	wrong  error
}

// next returns the next token. What is nested too deep is refused and reads as
// null, which bounds the recursion of the callers.
func (d *decoder) next() token {
	t := d.advance()
	if d.depth <= maxNesting {
		return t
	}
	d.refuse(fmt.Errorf("it is nested more than %d deep", maxNesting))
	d.skip(t)
	return token{kind: scalarToken}
}

func (d *decoder) advance() token {
	if d.broken != nil {
		return token{}
	}
	t, err := d.scan()
	switch {
	case errors.Is(err, io.EOF):
		d.broken = io.ErrUnexpectedEOF
	case err != nil:
		d.broken = err
	case t.kind == endToken:
		d.depth--
	case t.kind == scalarToken:
		d.refuse(t.err)
	case d.depth == maxSkipped:
		d.broken = fmt.Errorf("it is nested more than %d deep", maxSkipped)
	default:
		d.depth++
	}
	if d.broken != nil {
		d.depth = 0
		return token{}
	}
	return t
}

// refuse notes the first thing that is wrong.
func (d *decoder) refuse(err error) { d.wrong = cmp.Or(d.wrong, err) }

// skip passes over the rest of the value that starts with t.
func (d *decoder) skip(t token) {
	if t.kind >= listToken {
		for outside := d.depth - 1; d.depth > outside && d.broken == nil; {
			d.advance()
		}
	}
}

// expected refuses and skips the value that starts with t.
func (d *decoder) expected(what string, t token) {
	if d.wrong == nil {
		found := [...]string{"nothing", fmt.Sprintf("%.40s", t.value), "a list", "a map"}[t.kind]
		d.wrong = fmt.Errorf("expected %s, not %s", what, found)
	}
	d.skip(t)
}

// finish returns what is the matter with a message that has been walked.
func (d *decoder) finish() error {
	if d.broken == nil && !d.exhausted() {
		d.broken = errors.New("more follows its end")
	}
	if err := cmp.Or(d.broken, d.wrong); err != nil {
		return &Error{BadRequest, "malformed message: " + err.Error()}
	}
	return nil
}

// list yields the first token of each element of the list that starts with t.
// The loop must read or skip each, and not break.
func (d *decoder) list(what string, t token) iter.Seq[token] {
	return func(yield func(token) bool) {
		if t.kind != listToken {
			d.expected(what, t)
			return
		}
		for t := d.next(); t.kind != endToken && yield(t); {
			t = d.next()
		}
	}
}

// members is like list, for a map. It refuses a name that repeats one of the
// first few, which covers every map but that of a write's children.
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
	if d.wrong == nil {
		d.wrong = fmt.Errorf("%.80q appears twice", name)
	}
}

func (d *decoder) text(what string, t token) string {
	if t.value.Type() != graph.TypeString {
		d.expected(what+" as a string", t)
		return ""
	}
	return t.value.Text()
}

func (d *decoder) number(what string, t token, least int64) int64 {
	if t.value.Type() != graph.TypeInt || t.value.Int() < least {
		if least > math.MinInt64 {
			what += fmt.Sprintf(" of at least %d", least)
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
