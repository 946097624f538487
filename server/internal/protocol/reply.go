package protocol

import (
	"encoding/hex"
	"strconv"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server/repo"
)

// Reply builds tuples, with a space between neighbours.
type Reply struct {
	Bytes []byte
	// Spill, if set, is called between items once Bytes is long. It may send Bytes and empty it.
	Spill func()
	// Depth is the number of lists that are open.
	Depth      int
	needsSpace bool
}

const spillBytes = 64 << 10

func (r *Reply) separate() {
	if r.Spill != nil && len(r.Bytes) >= spillBytes {
		r.Spill()
	}
	if r.needsSpace {
		r.Bytes = append(r.Bytes, ' ')
	}
	r.needsSpace = true
}

// Reset empties r, and keeps its memory unless that is large.
func (r *Reply) Reset() {
	*r = Reply{Bytes: r.Bytes[:0]}
	if cap(r.Bytes) > 4*spillBytes {
		r.Bytes = nil
	}
}

// Open starts a list.
func (r *Reply) Open() {
	r.separate()
	r.Bytes = append(r.Bytes, '(')
	r.needsSpace = false
	r.Depth++
}

// Close ends a list.
func (r *Reply) Close() {
	r.Bytes = append(r.Bytes, ')')
	r.needsSpace = true
	r.Depth--
}

// Nothing adds an item that is not printed. The next item still gets a space before it.
func (r *Reply) Nothing() { r.needsSpace = true }

// Atom adds text as it is.
func (r *Reply) Atom(text string) {
	r.separate()
	r.Bytes = append(r.Bytes, text...)
}

// Bool adds true or false.
func (r *Reply) Bool(b bool) { r.Atom(strconv.FormatBool(b)) }

// Number adds a whole number.
func (r *Reply) Number(n uint64) {
	r.separate()
	r.Bytes = strconv.AppendUint(r.Bytes, n, 10)
}

// GUID adds a GUID.
func (r *Reply) GUID(g repo.GUID) {
	r.separate()
	r.Bytes = hex.AppendEncode(r.Bytes, g[:])
}

// Quote adds a string.
func (r *Reply) Quote(s string) {
	r.separate()
	r.Bytes = text.AppendQuote(r.Bytes, s)
}

// Text adds a string or null.
func (r *Reply) Text(t repo.Text) {
	if t.Valid {
		r.Quote(t.String)
	} else {
		r.Atom("null")
	}
}

// Modifier adds name="value".
func (r *Reply) Modifier(name, value string) {
	r.Atom(name)
	r.Bytes = text.AppendQuote(append(r.Bytes, '='), value)
}
