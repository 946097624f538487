package server_test

import (
	"fmt"
	"math/rand/v2"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// dice make the simulation's choices. The keys are few, so that writes, links and
// queries meet.
type dice struct{ *rand.Rand }

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) key() string { return pick(d, "a", "b", "c", "d") }

func (d dice) collection() string { return pick(d, "x", "y") }

func (d dice) path() key.Path {
	return key.Path{d.collection(), d.key(), d.key()}[:pick(d, 1, 2, 2, 2, 2, 3, 3, 3)]
}

func (d dice) write(depth int) graph.Write {
	switch kind := d.IntN(12); {
	case kind < 5 && depth > 0:
		children := map[string]graph.Write{}
		for range d.IntN(4) {
			children[d.key()] = d.write(depth - 1)
		}
		if kind == 0 {
			return graph.Merge(children).Replacing()
		}
		return graph.Merge(children)
	case kind == 5, kind == 6:
		return graph.Delete()
	case kind == 7:
		return graph.Set(graph.Link(d.path()...))
	case kind == 8:
		return graph.Increment(graph.Int(1 + d.Int64N(3)))
	case kind == 9:
		return graph.Set(graph.String(fmt.Sprint("s", d.IntN(9))))
	}
	return graph.Set(graph.Int(d.Int64N(9)))
}

func (d dice) query() query.Query { return query.Under(d.collection(), d.fields(2)) }

func (d dice) fields(depth int) query.Query {
	var inside []query.Query
	if depth > 1 && !d.oneIn(4) || depth == 1 && d.oneIn(3) {
		inside = append(inside, d.fields(depth-1))
	}
	if d.oneIn(2) {
		return query.Under(d.key(), inside...)
	}
	window := pick(d, query.All(), query.First(1), query.First(2), query.Last(1), query.Last(2))
	window = pick(d, window, window, window.After("a"), window.Before("d"))
	if d.oneIn(6) {
		return window.Keys()
	}
	return window.Of(inside...)
}
