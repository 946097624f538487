package dump

import (
	"encoding/binary"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// Tuple is a primitive as it appears in a dump, where links are GUIDs. The zero GUID
// stands for no link.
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

// Versions holds the versions that can be read, by name.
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
	t.links[repo.Left] = v.parseGUID(l)
	t.links[repo.Right] = v.parseGUID(l)
	t.previous = v.parseGUID(l)
	l.Expect(")")
	return t
}

func (v Version) parseGUID(l *protocol.Lexer) repo.GUID {
	g, _ := l.GUID()
	if !v.hasOldGUIDs() || g == (repo.GUID{}) {
		return g
	}
	// The old layout has, from the low end, 34 bits of serial and 48 bits of database id.
	high, low := binary.BigEndian.Uint64(g[:]), binary.BigEndian.Uint64(g[8:])
	return repo.NewGUID((high<<30|low>>34)&(1<<48-1), g.Serial())
}

// Resolve sets t's Links and Previous to the IDs of the primitives that its GUIDs name.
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
			continue
		}
		// The primitive points to itself. If the view does not hold it yet, it will be next.
		t.Links[l] = protocol.Must(view.Resolve(g))
		if t.Links[l] == 0 {
			t.Links[l] = repo.ID(view.Clock()) + 1
		}
	}
	find(t.previous, &t.Previous)
}

// Repeats reports whether a resolved tuple describes the same primitive as stored.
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
