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

// A replyStream sends the body of a long reply while it is still being computed.
type replyStream struct {
	session  *session
	request  *request
	started  bool // the head has been sent, so the reply can no longer become an error
	writeErr error
}

// spill is the Spill function of the session's body. It sends what the body holds.
func (st *replyStream) spill() {
	s, r := st.session, st.request
	// A measured reply is held back: its cost comes before its data, and a limit may still
	// turn it into an error.
	if r.measured() {
		if len(s.body.Bytes) > maxHeldBytes {
			protocol.TooBig.Fail("with a cost or a timeout, a reply has at most %d bytes; ask for smaller pages", maxHeldBytes)
		}
		return
	}
	if !st.started {
		s.writeHead(r, nil)
		_ = s.out.WriteByte(' ') // The writer keeps an error for the next write.
		st.started = true
	}
	blocked := time.Now()
	_, st.writeErr = s.out.Write(s.body.Bytes)
	if !r.pooled { // A pooled read's account belongs to its worker.
		r.account.paused += time.Since(blocked)
	}
	s.body.Bytes = s.body.Bytes[:0]
	protocol.Check(st.writeErr)
}

// evaluate runs r's answer, which fills the session's body, and returns r's error.
func (s *session) evaluate(r *request) error {
	if r.err != nil || r.answer == nil {
		return r.err
	}
	if !r.pooled {
		r.reader = &s.reader
	}
	var err error
	abandoned := protocol.Catch(func() { err = r.answer(&s.body) })
	if abandoned != nil {
		return abandoned
	}
	return err
}

// reply evaluates r and writes its reply. An error ends the connection.
func (s *session) reply(r *request) error {
	began := time.Now()
	stream := &replyStream{session: s, request: r}
	s.body.Reset()
	s.body.Spill = stream.spill
	err := s.evaluate(r)
	if stream.writeErr != nil {
		return stream.writeErr
	}
	refusal := s.refusalOf(r, err)
	if stream.started {
		if refusal != nil && refusal != errCancelled {
			return fmt.Errorf("a reply that was under way failed: %w", err)
		}
		// A cancelled reply ends early, by closing the lists that are open.
		s.body.Bytes = append(s.body.Bytes, strings.Repeat(")", s.body.Depth)...)
	} else {
		if refusal != nil {
			s.body.Reset()
			s.body.Quote(refusal.Message)
		}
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

// writeHead writes the start of a reply: ok or the error's label, and then the modifiers.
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

// errorLabels gives the labels of errors that come from other packages.
var errorLabels = []struct {
	cause error
	label protocol.Label
}{
	{graph.ErrInvalidWrite, protocol.Semantics}, {repo.ErrExists, protocol.Semantics}, {repo.ErrOutdated, protocol.Outdated},
	{wire.TooLarge, protocol.TooBig}, {repo.ErrClosed, protocol.Shutdown}, {repo.ErrFollowing, protocol.Again},
	{repo.ErrUnconfirmed, protocol.System},
}

// refusalOf converts an error to the refusal that is sent, or returns nil for no error.
// It logs an error that has no label, since that is a failure of the server.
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
