package dump

import (
	"encoding/binary"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Tuple is a primitive as a dump has it, with GUIDs for what it points to. The
// zero GUID is none.
type Tuple struct {
	repo.Primitive
	TypeName repo.Text
	links    [4]repo.GUID
	previous repo.GUID
}

// Version is a format of tuples.
type Version int

// Latest is the version that is written.
const Latest Version = 6

// Versions has those that can be read, by name.
var Versions = map[string]Version{"1": 1, "2": 2, "5": 5, "6": Latest}

// NamesTypes reports whether tuples have a TypeName in place of a link.
func (v Version) NamesTypes() bool   { return v == 1 }
func (v Version) hasOldGUIDs() bool  { return v <= 2 }
func (v Version) marksCommits() bool { return v >= 6 }

// Parse reads one tuple.
func (v Version) Parse(l *protocol.Lexer) (t Tuple) {
	l.Expect("(")
	first := l.Peek()
	t.GUID = v.parseGUID(l)
	if t.GUID == (repo.GUID{}) {
		l.Fail(protocol.Syntax, first, "expected the primitive's GUID")
	}
	if v.NamesTypes() {
		t.TypeName = l.Text()
	} else {
		t.links[repo.Type] = v.parseGUID(l)
	}
	t.Name = l.Text()
	t.Datatype = l.Datatype()
	t.Value = l.Text()
	t.links[repo.Scope] = v.parseGUID(l)
	t.Live = l.Bool()
	t.Archival = l.Bool()
	t.TxStart = !v.marksCommits() || l.Bool()
	t.Timestamp = l.Timestamp()
	t.Restored = true
	t.links[repo.Left], t.links[repo.Right], t.previous = v.parseGUID(l), v.parseGUID(l), v.parseGUID(l)
	l.Expect(")")
	return t
}

func (v Version) parseGUID(l *protocol.Lexer) repo.GUID {
	g, _ := l.GUID()
	if !v.hasOldGUIDs() || g == (repo.GUID{}) {
		return g
	}
	// From the low end: 34 bits of serial, and 48 of database id.
	high, low := binary.BigEndian.Uint64(g[:]), binary.BigEndian.Uint64(g[8:])
	return repo.NewGUID((high<<30|low>>34)&(1<<48-1), g.Serial())
}

// Resolve finds what t points to.
func (t *Tuple) Resolve(view repo.View) {
	find := func(g repo.GUID, id *repo.ID) {
		if g == (repo.GUID{}) {
			return
		}
		*id = protocol.Must(view.Resolve(g))
		if *id == 0 {
			protocol.Semantics.Fail("%s points to %s, which does not come before it", t.GUID, g)
		}
	}
	for l, g := range t.links {
		if g != t.GUID {
			find(g, &t.Links[l])
		} else if t.Links[l] = protocol.Must(view.Resolve(g)); t.Links[l] == 0 {
			t.Links[l] = repo.ID(view.Clock()) + 1 // its own place to be
		}
	}
	find(t.previous, &t.Previous)
}

// Repeats reports whether a resolved tuple says the same as a primitive.
func (v Version) Repeats(t *Tuple, stored repo.Primitive) bool {
	p := t.Primitive
	p.ID = stored.ID
	p.Origin = stored.Origin
	p.Generation = stored.Generation
	p.Restored = false
	if !v.marksCommits() {
		p.TxStart = stored.TxStart
	}
	return p == stored
}
