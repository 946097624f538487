package text

import (
	"fmt"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

const maxRestoredTuples = 1_000_000

// A restore is a part of a dump.
type restore struct {
	version dump.Version
	start   repo.Clock
	tuples  []dump.Tuple
}

func parseRestore(s *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	name := l.Word("the version of the dump")
	d := restore{version: dump.Versions[name.Text]}
	if d.version == 0 {
		l.Fail(protocol.Semantics, name, `the versions of a dump are "1", "2", "5" and "6"`)
	}
	d.start = repo.Clock(l.Number())
	last := l.Peek()
	count := l.Number() - int64(d.start)
	if count < 0 {
		l.Fail(protocol.Semantics, last, "the end is before the start")
	}
	for !l.Peek().Is(")") {
		if len(d.tuples) == maxRestoredTuples {
			l.Fail(protocol.TooMany, l.Peek(), "a restore has at most %d tuples; dump with a pagesize, and restore the parts in turn", maxRestoredTuples)
		}
		d.tuples = append(d.tuples, d.version.Parse(l))
	}
	if closing := l.Next(); int64(len(d.tuples)) != count {
		l.Fail(protocol.Syntax, closing, "the start and the end announce %d tuples, but there are %d", count, len(d.tuples))
	}
	return func() answer {
		if relayed := s.relay(r); relayed != nil {
			// The dateline cannot tell the restored log from the one that it replaces.
			s.awaitRelayed()
			_ = s.upstream.CatchUp(r.ctx) // the restore stands whether or not this server keeps up
			return relayed
		}
		mode := repo.Prompt
		if d.start == 0 {
			mode = repo.Erasing
		}
		return s.commit(r, mode, func(x txn, w *template.Writer) error {
			return protocol.Catch(func() { d.apply(x, w, &r.account.Meter) })
		}, func(*protocol.Reply) {
			s.logOperation(s.activity.peer, fmt.Sprintf("restored %d primitives from %d on", count, d.start))
		})
	}
}

func (d *restore) apply(x txn, w *template.Writer, meter *template.Meter) {
	clockBefore := x.View().Clock()
	if d.start > clockBefore {
		protocol.Semantics.Fail("the restore starts at %d, but the repository has only %d primitives", d.start, clockBefore)
	}
	if clockBefore == 0 && len(d.tuples) > 0 {
		protocol.Check(x.Adopt(d.chooseDatabase(x.View().Database())))
		if d.version.NamesTypes() {
			protocol.Check(w.Bootstrap())
		}
	}
	for i := range d.tuples {
		t, at := &d.tuples[i], repo.ID(d.start)+repo.ID(i)+1
		if d.version.NamesTypes() {
			// The types that are created among these tuples shift their places.
			at = protocol.Must(x.View().Resolve(t.GUID))
			if t.TypeName.Valid {
				t.Links[repo.Type] = protocol.Must(w.Type(t.TypeName.String))
			}
		}
		t.Resolve(x.View())
		if at != 0 && repo.Clock(at) <= clockBefore {
			meter.Reads++
			if stored := protocol.Must(x.View().Get(at)); !d.version.Repeats(t, stored) {
				protocol.System.Fail("%s differs from the primitive that the repository has in its place, %s", t.GUID, stored.GUID)
			}
		} else if _, err := x.Restore(t.Primitive); err != nil {
			protocol.Check(fmt.Errorf("%s: %w", t.GUID, err))
		}
		meter.Writes = int64(x.View().Clock() - clockBefore)
		protocol.Check(meter.Step())
	}
}

// chooseDatabase returns the id for the GUIDs of what is written from now on.
func (d *restore) chooseDatabase(own uint64) uint64 {
	dumped := d.tuples[0].GUID.Database()
	// What is written must not take the GUIDs of the dump. The types that a restore
	// creates would, and so would later writes if a serial is ahead of its place.
	adoptable := !d.version.NamesTypes()
	for place := range d.tuples {
		g := d.tuples[place].GUID
		adoptable = adoptable && (g.Database() != dumped || g.Serial() <= uint64(place))
	}
	switch {
	case adoptable:
		return dumped
	case own == dumped:
		return (own + 1) & (1<<48 - 1)
	}
	return own
}
