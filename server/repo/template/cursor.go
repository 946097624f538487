package template

import (
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A cursor is where a page ended. It refers only to the log, so it stays valid after a
// restart and on a replica.
type cursor struct {
	// maxID is the last primitive that the first page could see.
	maxID repo.ID
	// last is the primitive that the page ended with, and clock is the clock at which the
	// page was read. Together they give last's sort key, whatever has changed since.
	last  repo.ID
	clock repo.Clock
	// earlierMatches counts the matches on earlier pages.
	earlierMatches int64
	// signature is a hash of the template, or zero if the template has a sort.
	signature uint64
}

const (
	cursorFormat = "w1:%x:%x:%x:%x:%x"
	// endCursor follows the last page. It parses as the zero cursor, which matches nothing.
	endCursor = "null:"
)

func (c cursor) String() string {
	return fmt.Sprintf(cursorFormat, c.maxID, c.last, c.clock, c.earlierMatches, c.signature)
}

// wellFormed reports whether a read could have returned c.
func (c cursor) wellFormed() bool {
	return c.last != 0 && c.last <= c.maxID && repo.Clock(c.last) <= c.clock &&
		0 <= c.earlierMatches && c.earlierMatches <= maxStart
}

func (c *compiler) parseCursor(n *node, cl *clause) *cursor {
	text := cl.texts[0].String
	at := new(cursor)
	if text == endCursor {
		return at
	}
	_, err := fmt.Sscanf(text, cursorFormat, &at.maxID, &at.last, &at.clock, &at.earlierMatches, &at.signature)
	switch {
	case err != nil || at.String() != text || !at.wellFormed():
		c.Fail(protocol.BadCursor, cl.token, "%.60q is not a cursor that a read returned", text)
	case at.signature != n.signature():
		c.Fail(protocol.BadCursor, cl.token, "the cursor came from a different template")
	}
	return at
}

// signature hashes the tokens of n, except its cursor clauses. The hashes are added up, so
// the order of the clauses does not matter. Operators and strings are hashed together with
// their clause's keyword, so that swapping them between clauses changes the sum.
func (n *node) signature() (sum uint64) {
	if n.sortClause != nil {
		return 0
	}
	l := protocol.NewLexer(n.source, 1)
	subject := ""
	for t := l.Next(); t.Kind != protocol.End; t = l.Next() {
		text := t.Text
		if t.Kind == protocol.Atom {
			text = t.Keyword()
			if text == "cursor" && l.Accept("=") {
				l.Next()
				continue
			}
			if next := l.Peek(); next.Kind == protocol.Symbol && operators[next.Text] != 0 {
				subject = text
			}
		}
		if t.Kind == protocol.String || t.Kind == protocol.Symbol && operators[text] != 0 {
			text = subject + text
		}
		sum += xxhash.Sum64String(text)
	}
	return sum | 1
}
