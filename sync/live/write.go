package live

import (
	"context"

	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// submit queues a write. It needs the session's lock.
func (s *Session) submit(ctx context.Context, viewer Viewer, r wire.Request) (Commit, error) {
	ctx = viewer.Bind(ctx)
	store, malformed, token := s.home.store, r.Err, r.Resume
	admit := func() error {
		if malformed != nil || token == "" {
			return malformed
		}
		if _, known := s.home.recognize(token, viewer, store.Latest()); !known {
			return &wire.Error{Code: wire.Conflict, Message: "the write's conditions are from before a restore or a change of rights; read again and retry"}
		}
		return nil
	}
	if r.Once.Seq != 0 && s.client != "" {
		r.Once.Client = s.client
		s.lastSeq = max(s.lastSeq, r.Once.Seq)
		return store.WriteOnce(ctx, r.Write, r.Once, admit), nil
	}
	if err := admit(); err != nil {
		return nil, err
	}
	if r.Once.Seq != 0 {
		return nil, &wire.Error{Code: wire.BadRequest, Message: "a write with seq needs a hello with client before it"}
	}
	return store.Write(ctx, r.Write), nil
}

// settle returns the Seq of the client's last write in a view. The store is asked
// only while writes are under way, which may be on a connection that the client
// has given up.
func (s *Session) settle(ctx context.Context, view *cache.View) (_ uint64, err error) {
	s.mu.Lock()
	client, lastSeq := s.client, s.lastSeq
	s.mu.Unlock()
	if s.settled < lastSeq {
		s.settled, err = s.home.store.Settled(s.viewer.Bind(ctx), view, client)
	}
	return s.settled, err
}
