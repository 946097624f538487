package live

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Writer carries out the writes of a hub's sessions.
type Writer interface {
	// Queue queues a write. Writes are committed in the order of the calls.
	Queue(context.Context, WriteRequest) Commit
	// LastApplied returns the Seq of a client's last write that a view reflects.
	LastApplied(ctx context.Context, author Viewer, view *cache.View, client string) (uint64, error)
}

// WriteRequest is a write that a session has been sent.
type WriteRequest struct {
	Author Viewer
	Write  graph.Write
	// Once is zero unless the write is numbered. Such a write has one effect and one answer
	// however often it comes. Admit is called in its turn, or when a replica forwards it. An error
	// from Admit is the answer.
	Once  wire.Once
	Admit func() error
}

// Commit is a write that has been queued.
type Commit interface {
	// Done is closed once Wait would not block.
	Done() <-chan struct{}
	// Wait returns the clock of the write, which the store's latest view has then reached.
	Wait() (graph.Clock, error)
}

// queueWrite hands a write to the hub's writer. It needs the session's lock.
func (s *Session) queueWrite(ctx context.Context, viewer Viewer, r wire.Request) (Commit, error) {
	hub, malformed, token := s.home, r.Err, r.Resume
	admit := func() error {
		if malformed != nil || token == "" {
			return malformed
		}
		// The token names the history that the clocks of the write's conditions are from.
		if _, valid := hub.checkToken(token, viewer, hub.store.Latest()); !valid {
			return wire.Conflict.Errorf("the write's conditions are from before a restore or a change of rights; read again and retry")
		}
		return nil
	}
	if r.Once.Seq != 0 && s.client != "" {
		r.Once.Client = s.client
		s.lastSent = max(s.lastSent, r.Once.Seq)
		return hub.Writer.Queue(ctx, WriteRequest{Author: viewer, Write: r.Write, Once: r.Once, Admit: admit}), nil
	}
	if err := admit(); err != nil {
		return nil, err
	}
	if r.Once.Seq != 0 {
		return nil, wire.BadRequest.Errorf("a write with seq needs a hello with client before it")
	}
	return hub.Writer.Queue(ctx, WriteRequest{Author: viewer, Write: r.Write}), nil
}

// lastAppliedIn returns the Seq of the client's last write that a view reflects. It asks the
// store only while the client has sent a later write, on this connection or on an earlier one. If
// that write never gets an outcome, it goes on asking until another does.
func (s *Session) lastAppliedIn(ctx context.Context, view *cache.View) (_ uint64, err error) {
	s.mu.Lock()
	client, lastSent := s.client, s.lastSent
	s.mu.Unlock()
	if s.lastApplied < lastSent {
		s.lastApplied, err = s.home.Writer.LastApplied(ctx, s.viewer, view, client)
	}
	return s.lastApplied, err
}
