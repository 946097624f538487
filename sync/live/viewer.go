package live

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
)

// Viewer is somebody's sight of the store, which may differ from what it holds.
type Viewer interface {
	// Key is the same for viewers that see the same, and empty if nothing is hidden.
	Key() string
	// Filters reports whether q must go through Read.
	Filters(q query.Query) bool
	// Read answers q. Inputs is what it read of the store to decide what to show:
	// while that stays the same, a node of the answer changes only when the store's
	// node at its path does.
	Read(ctx context.Context, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error)
	// Bind returns the context for the store's calls on the viewer's behalf.
	Bind(context.Context) context.Context
	// Outdated reports whether another viewer has taken its place.
	Outdated() bool
}

// everyone sees the store as it is.
type everyone struct{}

func (everyone) Key() string                              { return "" }
func (everyone) Filters(query.Query) bool                 { return false }
func (everyone) Bind(ctx context.Context) context.Context { return ctx }
func (everyone) Outdated() bool                           { return false }

func (everyone) Read(ctx context.Context, view *cache.View, q query.Query) (answer, _ *graph.Graph, err error) {
	answer, err = view.Read(ctx, nil, q)
	return answer, nil, err
}

// filter returns the viewer that q has to go through.
func filter(v Viewer, q query.Query) Viewer {
	if v.Filters(q) {
		return v
	}
	return everyone{}
}

// Read answers a plain query, as it was asked, for a viewer.
func Read(ctx context.Context, v Viewer, view *cache.View, q query.Query) (*graph.Graph, error) {
	answer, _, err := read(ctx, v, view, q)
	return answer, err
}

func read(ctx context.Context, v Viewer, view *cache.View, q query.Query) (answer, inputs *graph.Graph, err error) {
	if err := view.CheckDepth(q); err != nil {
		return nil, nil, err
	}
	return filter(v, q).Read(ctx, view, q)
}

// removes reports whether a change takes from what was held a path that counts.
func removes(held, change *graph.Graph, path key.Path, counts func(key.Path) bool) bool {
	for n := range change.Nodes() {
		if n.Kind == graph.KindBranch && removes(held.Lookup(n.Key).Children, n.Children, path.Child(n.Key), counts) {
			return true
		}
		for gone := range held.Rows(n.Key, n.End, 0, false) {
			if counts(path.Child(gone.Key)) {
				return true
			}
		}
	}
	return false
}

// hides reports whether a change takes from what was held anything that the store
// still has, or may have.
func hides(ctx context.Context, view *cache.View, held, change *graph.Graph) bool {
	return removes(held, change, nil, func(at key.Path) bool {
		if key.IsReserved(at[0]) {
			return true
		}
		found, err := view.Shallow(ctx, (&query.Node{Exists: true}).Target(at))
		return err != nil || found.Lookup(at...).Kind != graph.KindAbsent
	})
}

// stillHolds reports whether a view is known to have the inputs of an earlier read.
func stillHolds(ctx context.Context, view *cache.View, inputs *graph.Graph) bool {
	now, err := view.Shallow(ctx, inputs.Sieve())
	return err == nil && graph.Diff(inputs, now).Empty()
}

// watchInputs adds probes for what a read has newly depended on.
func (s *subscription) watchInputs(inputs *graph.Graph) {
	fresh := graph.Diff(s.inputs, inputs)
	if fresh.Empty() {
		return
	}
	s.inputs = s.inputs.Snapshot()
	s.inputs.Put(fresh)
	s.probingInputs = true
	s.probes = append(s.probes, s.probeAll(&s.hub.index, fresh, fresh, fresh.Sieve())...)
	s.probingInputs = false
}

// touched returns the query for the parts of its branch that a change's node touches.
func touched(n graph.Node) query.Node {
	want := query.Node{Key: n.Key}
	switch {
	case n.Kind == graph.KindAbsent && !key.Adjacent(n.Key, n.End):
		want.End = n.End
	case n.Kind == graph.KindBranch && !n.Children.Complete():
		for child := range n.Children.Nodes() {
			want.Children = append(want.Children, touched(child))
		}
	}
	return want
}
