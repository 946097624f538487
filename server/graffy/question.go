package graffy

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A question is a Graffy query, and the query of the tree that reads all it may need.
type question struct {
	nodes []node
	query query.Query
}

// parseQuestion refuses a query that wants data newer than a version.
func parseQuestion(text []byte, now uint64) (question, error) {
	nodes, err := unpack(text, wire.BadQuery)
	if err != nil {
		return question{}, err
	}
	t := translator{now: float64(now)}
	q, size, err := t.all(nodes, nil)
	if err != nil {
		return question{}, &wire.Error{Code: wire.BadQuery, Message: err.Error()}
	}
	if size > min(1<<16+16*float64(t.nodes), 1<<20) {
		return question{}, &wire.Error{Code: wire.TooLarge, Message: "the query has too many nodes, or too many windows inside each other; ask for it in parts"}
	}
	return question{nodes, q}, q.Check()
}

// window returns the keys of a range in a query, and whether it is read backwards.
func (n *node) window() (_ span, backwards bool) {
	return span{min(n.key, n.end), max(n.key, n.end)}, n.key > n.end
}

// isLeaf reports whether a node of a query asks for all that is at its key.
func (n *node) isLeaf() bool { return n.has(valueField) || !n.has(childrenField) }

type translator struct {
	now   float64
	nodes int
}

// wholly is what a leaf asks of its key. A leaf of the tree's own queries would not
// follow a link there, as Graffy's does.
var wholly = query.Query{{End: key.Max}}

// all also returns the number of nodes in the query. A window repeats what it asks of
// its rows, so that may be far more than the memory which it takes here.
func (t *translator) all(nodes []node, at key.Path) (q query.Query, size float64, _ error) {
	for i := range nodes {
		n := &nodes[i]
		t.nodes++
		switch {
		case n.has(pathField):
			return nil, 0, fault(at, errors.New("a query has no links"))
		case n.version > t.now:
			return nil, 0, fault(at, fmt.Errorf("the query wants the version %.0f, which is in the future", n.version))
		}
		children, inside, err := t.all(n.children, append(at, n.key.String()))
		if err != nil {
			return nil, 0, err
		}
		if n.isLeaf() {
			children, inside = append(children, wholly...), inside+1
		}
		want := query.Node{Children: children, Exists: len(children) == 0}
		if n.has(endField) {
			// Which of the two is meant depends on the data; see shown.window.
			rows := n.rows(want)
			q = append(q, rows...)
			if len(rows) > 0 {
				q = append(q, query.Node{Key: Cursors, Children: rows})
			}
			size += 2*float64(len(rows))*(1+inside) + 1
		} else if stored, ok := n.key.stored(); ok {
			q, size = append(q, want.At(stored)), size+1+inside
		}
	}
	return q, size, nil
}

// rows returns the ranges of the tree among whose rows are those of a window.
func (n *node) rows(want query.Node) (ranges query.Query) {
	s, backwards := n.window()
	ordered, early := s.stretches()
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
