package graffy

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A parsedQuery is a Graffy query, together with a query of the tree that reads everything the
// result may need.
type parsedQuery struct {
	nodes []node
	query query.Query
}

// parseQuery reads a packed query. It refuses a query that asks for a version later than now.
func parseQuery(text []byte, now uint64) (parsedQuery, error) {
	nodes, err := unpack(text, wire.BadQuery)
	if err != nil {
		return parsedQuery{}, err
	}
	t := translator{now: float64(now)}
	q, size, err := t.translate(nodes, nil)
	if err != nil {
		return parsedQuery{}, &wire.Error{Code: wire.BadQuery, Message: err.Error()}
	}
	if size > min(1<<16+16*float64(t.nodes), 1<<20) {
		return parsedQuery{}, &wire.Error{Code: wire.TooLarge, Message: "the query has too many nodes, or too many windows inside each other; ask for it in parts"}
	}
	return parsedQuery{nodes, q}, q.Check()
}

// window returns the keys of a range in a query, and whether it is read backwards.
func (n *node) window() (_ span, backwards bool) {
	return span{min(n.key, n.end), max(n.key, n.end)}, n.key > n.end
}

// isLeaf reports whether a query node asks for the whole subtree at its key.
func (n *node) isLeaf() bool { return n.has(valueField) || !n.has(childrenField) }

// A translator turns a Graffy query into a query of the tree.
type translator struct {
	now   float64
	nodes int // the number of Graffy nodes seen so far
}

// subtreeQuery is the translation of a Graffy leaf. It cannot be a leaf of the tree's own
// queries, because Graffy's leaf follows a link at its key and the tree's leaf does not.
var subtreeQuery = query.Query{{End: key.Max}}

// translate returns the tree's query for some Graffy nodes, and the number of nodes in that
// query. A window repeats its subquery for each of its ranges. The repeats share memory here,
// so the count can be far larger than the memory used.
func (t *translator) translate(nodes []node, at key.Path) (q query.Query, size float64, _ error) {
	for i := range nodes {
		n := &nodes[i]
		t.nodes++
		switch {
		case n.has(pathField):
			return nil, 0, errorAt(at, errors.New("a query has no links"))
		case n.version > t.now:
			return nil, 0, errorAt(at, fmt.Errorf("the query wants the version %.0f, which is in the future", n.version))
		}
		children, childrenSize, err := t.translate(n.children, append(at, n.key.String()))
		if err != nil {
			return nil, 0, err
		}
		if n.isLeaf() {
			children = append(children, subtreeQuery...)
			childrenSize++
		}
		want := query.Node{Children: children, Exists: len(children) == 0}
		if n.has(endField) {
			// Only the data tells whether the window is over the rows or over the cursors, so
			// read both. See [resultBuilder.addWindow].
			rows := n.rows(want)
			q = append(q, rows...)
			if len(rows) > 0 {
				q = append(q, query.Node{Key: Cursors, Children: rows})
			}
			size += 2*float64(len(rows))*(1+childrenSize) + 1
		} else if stored, ok := n.key.treeKey(); ok {
			q = append(q, want.At(stored))
			size += 1 + childrenSize
		}
	}
	return q, size, nil
}

// rows returns ranges of the tree that together include every row of the window n. Each range
// asks want of its rows.
func (n *node) rows(want query.Node) (ranges query.Query) {
	s, backwards := n.window()
	ordered, early := s.treeRanges()
	if early.from < early.to {
		want.Key = early.from
		want.End = early.to
		ranges = append(ranges, want)
	}
	want.Key = max(ordered.from, key.After(Cursors))
	want.End = ordered.to
	want.Count = n.limit
	if backwards {
		want.Count = -n.limit
	}
	if want.Key < want.End {
		ranges = append(ranges, want)
	}
	return ranges
}
