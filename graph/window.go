package graph

import (
	"iter"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// PutWindow puts the answer to a range into g, at clock zero: as many of its rows as it
// wants, and that the keys between them are absent. Rows yields them in ascending
// order, or descending for a negative count. If g is the root of a tree, nothing is
// said of the keys that start with $.
func (g *Graph) PutWindow(want *query.Node, rows iter.Seq[Node], isRoot bool) {
	absent := func(from, to string) {
		if isRoot {
			g.PutAt(nil, Range(from, min(to, key.ReservedFrom), 0))
			from = max(from, key.ReservedTo)
		}
		g.PutAt(nil, Range(from, to, 0))
	}
	from, to, left := want.Key, want.End, max(want.Count, -want.Count)
	for n := range rows {
		if want.Count < 0 {
			absent(key.After(n.Key), to)
			to = n.Key
		} else {
			absent(from, n.Key)
			from = key.After(n.Key)
		}
		g.PutAt(nil, n)
		if left == 1 {
			return
		}
		left--
	}
	absent(from, to)
}
