package text

import (
	"fmt"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

const maxRestoredTuples = 1_000_000

// A restore is the operand of a restore request: a whole dump, or a part of one.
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
	closing := l.Next()
	if int64(len(d.tuples)) != count {
		l.Fail(protocol.Syntax, closing, "the start and the end announce %d tuples, but there are %d", count, len(d.tuples))
	}
	return func() answer {
		if relayed := s.relay(r); relayed != nil {
			// A dateline cannot tell the restored log from the one that it replaces, so this
			// server has to catch up explicitly. The restore has succeeded even if that fails.
			s.awaitRelayed()
			_ = s.upstream.CatchUp(r.ctx)
			return relayed
		}
		mode := repo.Prompt
		if d.start == 0 {
			mode = repo.Erasing
		}
		write := func(x txn, w *template.Writer) error {
			return protocol.Catch(func() { d.apply(x, w, &r.account.Meter) })
		}
		onSuccess := func(*protocol.Reply) {
			s.logOperation(s.activity.peer, fmt.Sprintf("restored %d primitives from %d on", count, d.start))
		}
		return s.commit(r, mode, write, onSuccess)
	}
}

// apply appends the tuples to the log. A tuple that the log already has is only compared.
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
		t := &d.tuples[i]
		at := repo.ID(d.start) + repo.ID(i) + 1
		if d.version.NamesTypes() {
			// The types that this restore creates shift the tuples' IDs.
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

// chooseDatabase returns the database id for the GUIDs of later writes. It is that of the
// dump, unless new GUIDs could then collide with the dump's. They could if the restore
// creates types, or if a tuple's serial is greater than its position.
func (d *restore) chooseDatabase(own uint64) uint64 {
	dumped := d.tuples[0].GUID.Database()
	adoptable := !d.version.NamesTypes()
	for position := range d.tuples {
		g := d.tuples[position].GUID
		adoptable = adoptable && (g.Database() != dumped || g.Serial() <= uint64(position))
	}
	switch {
	case adoptable:
		return dumped
	case own == dumped:
		return (own + 1) & (1<<48 - 1)
	}
	return own
}
