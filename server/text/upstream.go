package text

import (
	"context"
	"strings"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// Upstream links a server that holds a copy to the source of its commits, and to the
// server that carries out its writes.
type Upstream interface {
	// Relay sends a request, which asks for a dateline, to the server that writes. It returns
	// nil if this server is the one that writes. Requests keep the order of the calls.
	Relay(ctx context.Context, request func() string) *Relayed
	// Ready returns why the copy may be far behind, or nil.
	Ready() error
	// CatchUp returns once the copy has everything that was committed before the call.
	CatchUp(context.Context) error
	// Hold pauses or resumes the copying. A commit that has already run is still written.
	Hold(bool)
	// Status describes the connections to other servers.
	Status() Links
}

// Links describes a replica's connections. A member of a cluster has no MasterURL.
type Links struct {
	MasterURL, MasterPeer, MasterLocal string
	WriteURL, WritePeer                string
}

// Relayed is a request that another server carries out. When Done is closed, the other
// fields are set, and the copy has reached the reply's dateline.
type Relayed struct {
	Done chan struct{}
	// Err is the other server's refusal, or why there is no reply.
	Err error
	// Cost is the modifier of that name, and Body all that follows the modifiers.
	Cost, Body string
}

// Forwarder starts a write that a replica has sent with forward, and returns a function
// that waits for the outcome. Writes keep the order of the calls.
type Forwarder func(ctx context.Context, header, payload string) (wait func() (code, result string))

// Join connects the server to others. The upstream is nil if the server has none. Call
// Join before the server is used.
func (s *Server) Join(upstream Upstream, forwarded Forwarder) {
	s.upstream = upstream
	s.forwarder = forwarded
	if upstream != nil && upstream.Status().MasterURL != "" {
		o := s.settings.Load()
		o.access = replica
		o.isReplica = true
	}
}

// relay sends r to the server that writes, and returns an answer that waits for its reply.
// It returns nil if this server is the one that writes. Only a start function may call it.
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

// awaitRelayed waits for the connection's relayed writes, so that the next request sees them.
func (s *session) awaitRelayed() {
	if s.lastRelayed != nil {
		<-s.lastRelayed.Done
		s.lastRelayed = nil
	}
}

func parseForward(s *session, r *request, l *protocol.Lexer) func() answer {
	l.Expect("(")
	header := l.Quoted("a header").Text
	payload := l.Quoted("a payload").Text
	l.Expect(")")
	if s.forwarder == nil {
		protocol.Semantics.Fail("this server takes no forwarded writes")
	}
	r.text = "forward (...)" // The text may hold a token, which must not be logged.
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
