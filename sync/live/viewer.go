package live

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
)

// Viewer reads the store for one client, and leaves out what that client may not see.
type Viewer interface {
	// Key is the same for viewers that see the same, and empty if nothing is hidden.
	Key() string
	// Filters reports whether q must go through Read.
	Filters(q query.Query) bool
	// Read answers q. Inputs is what it has read of the store to decide what to show. While
	// the inputs stay the same, a node of the answer changes only when the store's node at
	// its path does.
	Read(ctx context.Context, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error)
	// Bind returns the context for calls to a [Store]'s write methods on the viewer's behalf.
	Bind(context.Context) context.Context
	// Outdated reports whether another viewer has taken its place.
	Outdated() bool
}

// judgeOf returns a viewer's judge, or nil if it has none. A viewer without one shares subscriptions
// only with those that have its key, and any change to its inputs reads the whole result again.
func judgeOf(v Viewer) verdict.Judge {
	if judging, ok := v.(interface{ JudgeFor(any) verdict.Judge }); ok {
		return judging.JudgeFor(v)
	}
	return nil
}

// unfiltered is the viewer that sees the store as it is.
type unfiltered struct{}

func (unfiltered) Key() string                              { return "" }
func (unfiltered) Filters(query.Query) bool                 { return false }
func (unfiltered) Bind(ctx context.Context) context.Context { return ctx }
func (unfiltered) Outdated() bool                           { return false }

func (unfiltered) Read(ctx context.Context, view *cache.View, q query.Query) (answer, _ *graph.Graph, err error) {
	answer, err = view.Read(ctx, nil, q)
	return answer, nil, err
}

// viewerFor returns the viewer that q has to go through, which is v only if v filters it.
func viewerFor(v Viewer, q query.Query) Viewer {
	if v.Filters(q) {
		return v
	}
	return unfiltered{}
}

// Read answers a plain query for a viewer.
func Read(ctx context.Context, v Viewer, view *cache.View, q query.Query) (*graph.Graph, error) {
	answer, _, err := read(ctx, v, view, q)
	return answer, err
}

func read(ctx context.Context, v Viewer, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error) {
	if err := view.CheckDepth(q); err != nil {
		return nil, nil, err
	}
	return viewerFor(v, q).Read(ctx, view, q)
}
