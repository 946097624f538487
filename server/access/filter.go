package access

import (
	"cmp"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/tree"
)

// A filter answers queries with only the nodes that its readCheck finds visible.
type filter struct {
	*readCheck
	// data is the same state of the tree as the readCheck's root. Reads of root decide what is
	// visible, and so become the inputs of a live query. Reads of data do not.
	data tree.Node
}

// answer returns what q asks of a visible branch, without following links.
func (f filter) answer(p position, q query.Query) *graph.Graph {
	g := new(graph.Graph)
	for i := 0; i < len(q) && f.failure() == nil; i++ {
		switch want := &q[i]; {
		case want.IsRange():
			f.answerRange(g, p, want)
		case len(p.path) == 0 && want.Key == query.SearchKey:
			done := f.setPlace(key.Path{want.Key})
			found, err := f.searcher().Answer(want.Target(nil))
			done()
			f.err = cmp.Or(f.err, err)
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: want.Key, Children: found})
		default:
			g.PutAt(nil, f.answerKey(p.child(want.Key), want))
		}
	}
	return g
}

func (f filter) answerKey(p position, want *query.Node) graph.Node {
	stored := f.data.Get(p.path...)
	if f.allVisible(p) || f.unrestricted {
		found := stored.Read(*want)
		if found.Kind < graph.KindLeaf {
			return graph.Absent(want.Key, 0) // found may be an absent ancestor, with another key
		}
		return found
	}
	found := stored.Look()
	if !f.visible(p, found, want.Children) {
		return graph.Absent(want.Key, 0)
	}
	return f.withChildren(p, found, want)
}

// withChildren returns a visible node with those of its children that are wanted and visible.
func (f filter) withChildren(p position, n graph.Node, want *query.Node) graph.Node {
	switch {
	case n.Kind != graph.KindBranch:
	case f.allVisible(p):
		return f.data.Get(p.path...).Read(*want)
	default:
		n.Children = f.answer(p, want.Target(nil))
	}
	return n
}

// rangeBatch is how many rows are read first for a range without a count.
const rangeBatch = 256

func (f filter) answerRange(g *graph.Graph, p position, want *query.Node) {
	batch := cmp.Or(max(want.Count, -want.Count), rangeBatch)
	rows := func(yield func(graph.Node) bool) {
		for row := range f.candidates(p, f.data, want.Key, want.End, want.Count < 0, batch) {
			if f.failure() != nil {
				return
			}
			child := p.child(row.Key)
			if !f.unrestricted && !f.visible(child, row, want.Children) {
				continue
			}
			if !yield(f.withChildren(child, row, want)) {
				return
			}
		}
	}
	g.PutWindow(want, rows, len(p.path) == 0)
}

// searcher returns the searcher that finds only what the viewer may see.
func (c *readCheck) searcher() index.Searcher {
	return index.Searcher{
		Root:  c.root,
		Index: func(name string) *index.Declared { return c.indexOf(key.Path{name}) },
		SeesKey: func(name string) bool {
			n := c.root.Get(name).Look()
			return n.Kind >= graph.KindLeaf && (c.unrestricted || c.visible(c.reading.start().child(name), n, nil))
		},
		MaySearch: func(group key.Path) bool { return c.unrestricted || c.allowed(c.reading.start().at(group)) },
		MaySee:    c.maySeeLink,
	}
}
