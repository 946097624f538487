package cache

import (
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Bounded is a graph that evicts its oldest data to stay within a size. It has two
// generations. When the young generation has grown to half the limit, it replaces
// the old one. Eviction therefore needs no record of when each node was used.
type Bounded struct {
	limit      int
	young, old *graph.Graph
}

// NewBounded returns an empty graph that holds at most about limit bytes.
func NewBounded(limit int) Bounded { return Bounded{limit: limit} }

// Size estimates the bytes that b holds.
func (b Bounded) Size() int { return b.young.Size() + b.old.Size() }

// Get is like [graph.Graph.Get]. Aging reports that the old generation was consulted,
// so part of the answer may soon be evicted. Pass the answer to With to keep it.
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
	// Links can lead from one generation into the other, so q is read again from both.
	older.Put(known)
	known, unknown, err = older.GetWithin(q, budget)
	return known, unknown, true, err
}

// With returns b with g put into it. If g alone exceeds the limit, it only updates
// the keys that b already knows.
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
	b.young = b.young.Snapshot()
	b.old = b.old.Snapshot()
	b.young.Update(change)
	b.old.Update(change)
	return b.trimmed()
}

// trimmed returns b after any eviction that its limit requires.
func (b Bounded) trimmed() Bounded {
	if b.young.Size() > b.limit/2 {
		b.old = b.young
		b.young = nil
	}
	if b.Size() > b.limit {
		b.old = nil
	}
	return b
}

// Widened returns b with a limit that is higher by bytes. If bytes is twice the size
// of a graph, and that graph is put next, it is sure to be kept.
func (b Bounded) Widened(bytes int) Bounded {
	b.limit += bytes
	return b
}

// Emptied returns a graph with b's limit that knows nothing.
func (b Bounded) Emptied() Bounded { return NewBounded(b.limit) }
