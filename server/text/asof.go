package text

import (
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

// A pointInTime is the operand of asof: one of a dateline, a GUID and a timestamp.
type pointInTime struct {
	dateline  *protocol.Dateline
	guid      *repo.GUID
	timestamp repo.Timestamp
}

func parsePointInTime(l *protocol.Lexer) *pointInTime {
	t := l.Word("a dateline, a GUID or a timestamp")
	if g, err := repo.ParseGUID(t.Text); err == nil && t.Kind == protocol.Atom {
		return &pointInTime{guid: &g}
	}
	if timestamp, err := repo.ParseTimestamp(t.Text); err == nil {
		return &pointInTime{timestamp: timestamp}
	}
	d, err := protocol.ParseDateline(t.Text)
	if err != nil {
		l.Fail(protocol.Syntax, t, "expected a dateline in double quotes, a GUID or a timestamp")
	}
	return &pointInTime{dateline: &d}
}

// clock returns the clock of m in a store. A nil m stands for the present.
func (m *pointInTime) clock(s template.Store, meter *template.Meter) (repo.Clock, error) {
	view := s.View()
	switch {
	case m == nil:
	case m.dateline != nil:
		if clock, applies := m.dateline.Clock(view.Database()); applies {
			return min(clock, view.Clock()), nil
		}
	case m.guid != nil:
		id, err := view.Resolve(*m.guid)
		if id != 0 || err != nil {
			return repo.Clock(id), err
		}
		if m.guid.Database() != view.Database() {
			return 0, protocol.Semantics.Errorf("asof=%s: there is no such primitive", m.guid)
		}
	default:
		reader := template.NewReader(s)
		defer reader.Close()
		return reader.ClockAt(m.timestamp, meter)
	}
	return view.Clock(), nil
}

// awaitDateline returns once the repository has reached the request's dateline.
func (s *session) awaitDateline(r *request) error {
	if r.dateline == nil {
		return nil
	}
	if own := r.settings.instance; r.dateline.Instance != own {
		return protocol.Mismatch.Errorf("the dateline has the instance id %q, and the server %q", r.dateline.Instance, own)
	}
	var timedOut <-chan time.Time
	if r.timeout > 0 {
		timedOut = time.After(r.timeout)
	}
	if upcoming := s.pendingWrites(r); upcoming != nil {
		<-upcoming.Done()
	}
	for {
		latest := s.tree.Latest()
		log := s.tree.Snapshot().View()
		wanted, applies := r.dateline.Clock(log.Database())
		// A copy that is still empty does not know its database id, so the dateline may yet apply.
		undecided := !applies && log.Clock() == 0 && s.upstream != nil && r.dateline.Counts()
		if wanted <= latest.Clock() && !undecided {
			return nil
		}
		if r.settings.access == readOnly && s.upstream == nil || r.settings.access == replicaSync {
			return protocol.Again.Errorf("the dateline is in the future, and the server is read-only")
		}
		select {
		case <-latest.Superseded():
		case <-timedOut:
			return errTimeout
		case <-r.ctx.Done():
			return r.ctx.Err()
		case <-s.draining.Done():
			return errStopping
		}
	}
}
