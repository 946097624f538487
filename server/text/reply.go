package text

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

// maxHeldBytes bounds a reply that cannot be sent until all of it is known.
const maxHeldBytes = 256 << 20

// reply answers r. An error ends the connection.
func (s *session) reply(r *request) error {
	began, streaming := time.Now(), false
	var unsent error
	s.body.Reset()
	s.body.Spill = func() {
		// The cost goes before the data, and a limit may yet turn ok into an error.
		if r.measured() {
			if len(s.body.Bytes) > maxHeldBytes {
				protocol.TooBig.Fail("with a cost or a timeout, a reply has at most %d bytes; ask for smaller pages", maxHeldBytes)
			}
			return
		}
		if !streaming {
			s.writeHead(r, nil)
			_ = s.out.WriteByte(' ') // an error stays with the writer
		}
		blocked := time.Now()
		_, unsent = s.out.Write(s.body.Bytes)
		if !r.pooled {
			r.account.paused += time.Since(blocked)
		}
		streaming = true
		s.body.Bytes = s.body.Bytes[:0]
		protocol.Check(unsent)
	}
	if !r.pooled {
		r.reader = &s.reader
	}
	err := r.err
	if err == nil && r.answer != nil {
		if abandoned := protocol.Catch(func() { err = r.answer(&s.body) }); abandoned != nil {
			err = abandoned
		}
	}
	if unsent != nil {
		return unsent
	}
	refusal := s.refusalOf(r, err)
	switch {
	case streaming && refusal != nil && refusal != errCancelled:
		return fmt.Errorf("a reply that was under way failed: %w", err)
	case streaming:
		s.body.Bytes = append(s.body.Bytes, strings.Repeat(")", s.body.Depth)...)
	case refusal != nil:
		s.body.Reset()
		s.body.Quote(refusal.Message)
		fallthrough
	default:
		s.writeHead(r, refusal)
		if len(s.body.Bytes) > 0 || r.verb == "read" || r.verb == "write" {
			_ = s.out.WriteByte(' ')
		}
	}
	s.activity.noteReply(time.Since(began))
	s.trace(r, refusal)
	_, _ = s.out.Write(s.body.Bytes)
	return s.out.WriteByte('\n')
}

func (s *session) writeHead(r *request, refusal *protocol.Error) {
	h := &s.head
	h.Reset()
	if refusal == nil {
		h.Atom("ok")
	} else {
		h.Atom("error")
		h.Atom(string(refusal.Label))
	}
	for _, name := range r.echoed {
		switch name {
		case "id":
			h.Modifier(name, r.id)
		case "cost":
			h.Modifier(name, cmp.Or(r.relayedCost, r.account.report(r.received)))
		default:
			if !r.hasReplyDateline {
				view := s.tree.Snapshot().View()
				r.setReplyDateline(view.Database(), view.Clock())
			}
			h.Modifier(name, protocol.FormatDateline(r.settings.instance, r.database, r.clock))
		}
	}
	if refusal == errTimeout || refusal == nil && errors.Is(r.account.Exceeded, errTimeout) {
		h.Atom("timeout")
	}
	_, _ = s.out.Write(h.Bytes)
}

var errorLabels = []struct {
	cause error
	label protocol.Label
}{
	{graph.ErrInvalidWrite, protocol.Semantics}, {repo.ErrExists, protocol.Semantics}, {repo.ErrOutdated, protocol.Outdated},
	{wire.TooLarge, protocol.TooBig}, {repo.ErrClosed, protocol.Shutdown}, {repo.ErrFollowing, protocol.Again},
	{repo.ErrUnconfirmed, protocol.System},
}

func (s *session) refusalOf(r *request, err error) *protocol.Error {
	if refusal, labelled := errors.AsType[*protocol.Error](err); labelled || err == nil {
		return refusal
	}
	if isCancellation(err) {
		return errCancelled
	}
	for _, l := range errorLabels {
		if errors.Is(err, l.cause) {
			return l.label.Errorf("%v", err)
		}
	}
	log := s.log
	if fault, isBug := errors.AsType[*protocol.Fault](err); isBug {
		log = log.With("request", r.excerpt(), "stack", fault.Stack)
	}
	log.Error("text request failed", "peer", s.activity.peer, "verb", r.verb, "error", err)
	return protocol.System.Errorf("%v", err)
}
