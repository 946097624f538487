package live

import (
	"context"

	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file has the released entries that the server does not use.

// Next takes the place of Push for a caller that wants to pull the frames. It waits until there
// is something to tell the client, or a heartbeat is due, and returns the frame. The first frame
// states the heartbeat. The goroutine that calls Next also has to call Close.
func (s *Session) Next(ctx context.Context) (*wire.Frame, error) {
	if s.turn == nil {
		s.turn = make(chan struct{}, 1)
		s.start()
	}
	for {
		select {
		case <-s.turn:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		frame, err := s.dueFrame(ctx, new(frameBuilder))
		// After an error the caller keeps the session, so that the next call does not wait.
		if err != nil || frame != nil && s.keepOrRelease() {
			s.turn <- struct{}{}
		}
		if frame != nil || err != nil {
			return frame, err
		}
	}
}

// HandleWrite is [Session.HandleWriteAs] with a context that is bound to the viewer.
func (s *Session) HandleWrite(ctx context.Context, id uint64, queue func(context.Context) (Commit, error)) error {
	return s.HandleWriteAs(ctx, id, func(ctx context.Context, v Viewer) (Commit, error) { return queue(v.Bind(ctx)) })
}

// A storeWriter is the Writer of a hub that has been given no other.
type storeWriter struct{ store Store }

func (w storeWriter) Queue(ctx context.Context, r WriteRequest) Commit {
	if r.Once.Seq == 0 {
		return w.store.Write(r.Author.Bind(ctx), r.Write)
	}
	return w.store.WriteOnce(r.Author.Bind(ctx), r.Write, r.Once, r.Admit)
}

func (w storeWriter) LastApplied(ctx context.Context, author Viewer, view *cache.View, client string) (uint64, error) {
	return w.store.Settled(author.Bind(ctx), view, client)
}
