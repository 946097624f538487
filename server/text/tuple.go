package text

import (
	"encoding/binary"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A tuple is a primitive as a dump has it, with GUIDs for what it points to. The
// zero GUID is none.
type tuple struct {
	repo.Primitive
	links    [4]repo.GUID
	previous repo.GUID
	typeName repo.Text
}

// A version is a format of tuples.
type version int

var versions = map[string]version{"1": 1, "2": 2, "5": 5, dumpVersion: 6}

func (v version) namesTypes() bool   { return v == 1 }
func (v version) hasOldGUIDs() bool  { return v <= 2 }
func (v version) marksCommits() bool { return v >= 6 }

func (v version) parseTuple(l *protocol.Lexer) (t tuple) {
	l.Expect("(")
	first := l.Peek()
	if t.GUID = v.parseGUID(l); t.GUID == (repo.GUID{}) {
		l.Fail(protocol.Syntax, first, "expected the primitive's GUID")
	}
	if v.namesTypes() {
		t.typeName = l.Text()
	} else {
		t.links[repo.Type] = v.parseGUID(l)
	}
	t.Name, t.Datatype, t.Value = l.Text(), l.Datatype(), l.Text()
	t.links[repo.Scope], t.Live, t.Archival = v.parseGUID(l), l.Bool(), l.Bool()
	t.TxStart = !v.marksCommits() || l.Bool()
	t.Timestamp, t.Restored = l.Timestamp(), true
	t.links[repo.Left], t.links[repo.Right], t.previous = v.parseGUID(l), v.parseGUID(l), v.parseGUID(l)
	l.Expect(")")
	return t
}

func (v version) parseGUID(l *protocol.Lexer) repo.GUID {
	g, _ := l.GUID()
	if !v.hasOldGUIDs() || g == (repo.GUID{}) {
		return g
	}
	// From the low end: 34 bits of serial, and 48 of database id.
	high, low := binary.BigEndian.Uint64(g[:]), binary.BigEndian.Uint64(g[8:])
	return repo.NewGUID((high<<30|low>>34)&(1<<48-1), g.Serial())
}
