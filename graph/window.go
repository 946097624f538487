package graph

import (
	"iter"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// PutWindow puts the answer to the range want into g: as many rows as want asks for, and
// absent ranges at clock zero around them. The rows must come in ascending order, or in
// descending order if the count is negative. If g is the root of a tree, the keys that
// start with $ are not marked absent.
func (g *Graph) PutWindow(want *query.Node, rows iter.Seq[Node], isRoot bool) {
	putAbsent := func(from, to string) {
		if isRoot {
			g.PutAt(nil, Range(from, min(to, key.ReservedFrom), 0))
			from = max(from, key.ReservedTo)
		}
		g.PutAt(nil, Range(from, to, 0))
	}
	from, to := want.Key, want.End // the part of the range that is not covered yet
	remaining := max(want.Count, -want.Count)
	for n := range rows {
		if want.Count < 0 {
			putAbsent(key.After(n.Key), to)
			to = n.Key
		} else {
			putAbsent(from, n.Key)
			from = key.After(n.Key)
		}
		g.PutAt(nil, n)
		if remaining == 1 {
			return
		}
		remaining--
	}
	putAbsent(from, to)
}
