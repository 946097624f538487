package write

import (
	"context"

	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
)

// SessionWriter is the [live.Writer] that turns the writes of sessions into requests. Those writes
// must come from a decoder of package wire, which has checked them.
type SessionWriter struct {
	Apply func(context.Context, Request) live.Commit
}

// Queue passes a session's write to Apply.
func (w SessionWriter) Queue(ctx context.Context, r live.WriteRequest) live.Commit {
	return w.Apply(ctx, Request{Author: AuthorOfViewer(r.Author), Write: r.Write, Once: r.Once, Admit: r.Admit})
}

// LastApplied is the package's [LastApplied] for a viewer's user.
func (SessionWriter) LastApplied(ctx context.Context, author live.Viewer, view *cache.View, client string) (uint64, error) {
	return LastApplied(ctx, view, AuthorOfViewer(author).User, client)
}
