package text

import (
	"context"
	"strings"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// Upstream is where a server that holds a copy gets commits from, and sends writes to.
type Upstream interface {
	// Relay sends a request, which asks for a dateline, to the server that writes. It
	// returns nil if that is this one. Requests keep the order of the calls.
	Relay(ctx context.Context, request func() string) *Relayed
	// Ready returns why the copy may be far behind, or nil.
	Ready() error
	// CatchUp returns once the copy has all that was committed before the call.
	CatchUp(context.Context) error
	// Hold stops or resumes the copying. A commit that has had its turn is still written.
	Hold(bool)
	Status() Links
}

// Links are a replica's connections. Those of a cluster's node have no MasterURL.
type Links struct {
	MasterURL, MasterPeer, MasterLocal string
	WriteURL, WritePeer                string
}

// Relayed is a request that another server carries out. Its other fields are set when
// Done is closed, and the copy then has all that the reply speaks of.
type Relayed struct {
	Done chan struct{}
	// Err is the other server's refusal, or why there is no reply.
	Err error
	// Cost is the modifier of that name, and Body all that follows the modifiers.
	Cost, Body string
}

// Forwarder starts on what a replica has sent with forward, in the order of the calls,
// and returns how to wait for the answer.
type Forwarder func(ctx context.Context, header, payload string) (wait func() (code, result string))

// Join gives the server its part among others. Upstream is nil if it has none. Call it
// before the server is used.
func (s *Server) Join(upstream Upstream, forwarded Forwarder) {
	s.upstream = upstream
	s.forwarder = forwarded
	if upstream != nil && upstream.Status().MasterURL != "" {
		o := s.settings.Load()
		o.access = replica
		o.isReplica = true
	}
}

// relay returns the answer of the server that writes, or nil if that is this one. It
// must be called in the request's turn to start.
func (s *session) relay(r *request) answer {
	if s.upstream == nil {
		return nil
	}
	relayed := s.upstream.Relay(r.ctx, func() string {
		return strings.Join([]string{r.verb, `dateline=""`, strings.Join(r.relayedModifiers, " "), strings.TrimSpace(r.text[r.operandsStart:])}, " ")
	})
	if relayed == nil {
		s.awaitRelayed()
		return nil
	}
	s.lastRelayed = relayed
	return func(reply *protocol.Reply) error {
		s.await(relayed.Done)
		r.relayedCost = relayed.Cost
		reply.Bytes = append(reply.Bytes, relayed.Body...)
		return relayed.Err
	}
}

// awaitRelayed lets a request see the connection's earlier writes.
func (s *session) awaitRelayed() {
	if s.lastRelayed != nil {
		<-s.lastRelayed.Done
		s.lastRelayed = nil
	}
}

func parseForward(s *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	header, payload := l.Quoted("a header").Text, l.Quoted("a payload").Text
	l.Expect(")")
	if s.forwarder == nil {
		protocol.Semantics.Fail("this server takes no forwarded writes")
	}
	r.text = "forward (...)" // it may hold a token
	return func() answer {
		wait := s.forwarder(r.ctx, header, payload)
		done := make(chan struct{})
		var code, result string
		go func() {
			defer close(done)
			code, result = wait()
		}()
		return func(reply *protocol.Reply) error {
			s.await(done)
			reply.Quote(code)
			reply.Quote(result)
			return nil
		}
	}
}
