package cache

import (
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Bounded is a graph that forgets what was put longest ago to stay within a
// size. It has two generations: when the young one has grown to half the limit
// it becomes the old one, whose predecessor is dropped. Eviction thus needs no
// record of use on each node.
type Bounded struct {
	limit      int
	young, old *graph.Graph
}

// NewBounded returns an empty graph that holds at most about limit bytes.
func NewBounded(limit int) Bounded { return Bounded{limit: limit} }

// Size estimates the bytes that b holds.
func (b Bounded) Size() int { return b.young.Size() + b.old.Size() }

// Get is like [graph.Graph.Get]. Aging reports that part of the answer is about
// to be forgotten; passing it to With keeps it.
func (b Bounded) Get(q query.Query) (known *graph.Graph, unknown query.Query, aging bool, err error) {
	return b.get(q, graph.Budget{})
}

// All returns everything that b holds.
func (b Bounded) All() *graph.Graph {
	all := b.old.Snapshot()
	all.Put(b.young)
	return all
}

func (b Bounded) get(q query.Query, budget graph.Budget) (known *graph.Graph, unknown query.Query, aging bool, err error) {
	known, unknown, err = b.young.GetWithin(q, budget)
	if err != nil || len(unknown) == 0 || b.old.Empty() {
		return known, unknown, false, err
	}
	older, _, err := b.old.GetWithin(unknown, budget)
	if err != nil {
		return nil, nil, false, err
	}
	older.Put(known)
	known, unknown, err = older.GetWithin(q, budget)
	return known, unknown, true, err
}

// With returns b with g put into it, unless g alone is beyond the limit.
func (b Bounded) With(g *graph.Graph) Bounded {
	if g.Size() > b.limit {
		return b.updated(g)
	}
	b.young = b.young.Snapshot()
	b.young.Put(g)
	return b.trimmed()
}

// updated returns b with a change applied to what it knows.
func (b Bounded) updated(change *graph.Graph) Bounded {
	b.young, b.old = b.young.Snapshot(), b.old.Snapshot()
	b.young.Update(change)
	b.old.Update(change)
	return b.trimmed()
}

func (b Bounded) trimmed() Bounded {
	if b.young.Size() > b.limit/2 {
		b.young, b.old = nil, b.young
	}
	if b.Size() > b.limit {
		b.old = nil
	}
	return b
}

// Widened returns b with room for some more bytes. With twice the size of a graph,
// it is sure to keep that graph if it is put next.
func (b Bounded) Widened(bytes int) Bounded {
	b.limit += bytes
	return b
}

// Emptied returns a graph with b's limit that knows nothing.
func (b Bounded) Emptied() Bounded { return NewBounded(b.limit) }
