package access

import (
	"cmp"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
)

// A filter answers queries from a sight.
type filter struct {
	*sight
	// data is the same state as the sight's root, but is not read to decide.
	data tree.Node
}

// answer returns what q asks of a branch that is visible, without following links.
func (f filter) answer(p place, q query.Query) *graph.Graph {
	g := new(graph.Graph)
	for i := 0; i < len(q) && f.failure() == nil; i++ {
		switch want := &q[i]; {
		case want.IsRange():
			f.answerRange(g, p, want)
		case len(p.path) == 0 && want.Key == query.SearchKey:
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: want.Key, Children: f.answerSearch(nil, want.Target(nil))})
		case f.open(p.child(want.Key)) || f.unlimited:
			g.PutAt(nil, located(f.data.Get(p.path...).Get(want.Key).Read(*want), want.Key))
		default:
			child, n := p.child(want.Key), graph.Absent(want.Key, 0)
			if found := f.data.Get(child.path...).Look(); f.visible(child, found, want.Children) {
				n = f.fill(child, found, want)
			}
			g.PutAt(nil, n)
		}
	}
	return g
}

// located returns what was looked up at the key k, where an absent ancestor may have been.
func located(n graph.Node, k string) graph.Node {
	if n.Kind < graph.KindLeaf {
		return graph.Absent(k, 0)
	}
	return n
}

// fill returns a visible node with what is wanted inside it.
func (f filter) fill(p place, n graph.Node, want *query.Node) graph.Node {
	switch {
	case n.Kind != graph.KindBranch:
	case f.open(p):
		return f.data.Get(p.path...).Read(*want)
	default:
		n.Children = f.answer(p, want.Target(nil))
	}
	return n
}

func (f filter) answerRange(g *graph.Graph, p place, want *query.Node) {
	batch := cmp.Or(max(want.Count, -want.Count), 256)
	rows := func(yield func(graph.Node) bool) {
		for row := range f.candidates(p, f.data, want.Key, want.End, want.Count < 0, batch) {
			if child := p.child(row.Key); f.failure() != nil || (f.unlimited || f.visible(child, row, want.Children)) && !yield(f.fill(child, row, want)) {
				return
			}
		}
	}
	g.PutWindow(want, rows, len(p.path) == 0)
}
