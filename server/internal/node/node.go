package node

import (
	"iter"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// Node is a path in one state of the tree. The state is read only as far as it is looked
// at. A Node treats a link as a value, and does not follow it. Once a read has failed, every
// node of that state looks absent, and Err says why. The zero Node is absent.
type Node struct {
	state *state
	path  key.Path
}

type state struct {
	read func(query.Query) (*graph.Graph, error)
	err  error
	// commitTime is zero outside a commit.
	commitTime time.Time
}

// NewRoot returns the root of the state for which read answers queries. The time is that of
// the commit in which the state is read, or zero.
func NewRoot(read func(query.Query) (*graph.Graph, error), commitTime time.Time) Node {
	return Node{state: &state{read: read, commitTime: commitTime}}
}

// CommitTime returns the time of the commit inside which n is read, which is the same
// throughout that commit. Outside a commit it is zero.
func (n Node) CommitTime() time.Time {
	if n.state == nil {
		return time.Time{}
	}
	return n.state.commitTime
}

// Err returns the first failure to read n's state.
func (n Node) Err() error {
	if n.state == nil {
		return nil
	}
	return n.state.err
}

// Path returns where n is.
func (n Node) Path() key.Path { return n.path }

// Root returns the root of n's state.
func (n Node) Root() Node { return Node{state: n.state} }

// Get returns the node that some keys lead to.
func (n Node) Get(keys ...string) Node { return Node{n.state, slices.Concat(n.path, keys)} }

// Read returns the part of n that want asks for. The key of want is ignored.
func (n Node) Read(want query.Node) graph.Node {
	if n.state == nil || n.state.err != nil || n.path.Check() != nil {
		return graph.Absent("", 0)
	}
	found, err := n.state.read(want.Target(n.path))
	if err != nil {
		n.state.err = err
		return graph.Absent("", 0)
	}
	return found.Lookup(n.path...)
}

// Look returns what n is, without its children.
func (n Node) Look() graph.Node { return n.Read(query.Node{Exists: true}) }

// Exists reports whether there is a branch, a value or a link at n.
func (n Node) Exists() bool { return n.Look().Kind >= graph.KindLeaf }

// Value returns n's value or link, if it is one.
func (n Node) Value() (v graph.Value, isLeaf bool) {
	found := n.Look()
	return found.Value, found.Kind == graph.KindLeaf
}

// maxBatch is the most rows that Rows reads at once.
const maxBatch = 4096

// Rows yields n's children in [from, to), in descending order if reverse is set, without
// their own children. It reads batch rows first, and twice as many each further time.
func (n Node) Rows(from, to string, reverse bool, batch int) iter.Seq[graph.Node] {
	return func(yield func(graph.Node) bool) {
		for batch = min(batch, maxBatch); from < to; batch = min(2*batch, maxBatch) {
			rows := n.readRows(from, to, reverse, batch)
			for _, row := range rows {
				if !yield(row) {
					return
				}
			}
			if len(rows) < batch {
				return
			}
			if reverse {
				to = rows[batch-1].Key
			} else {
				from = key.After(rows[batch-1].Key)
			}
		}
	}
}

func (n Node) readRows(from, to string, reverse bool, count int) []graph.Node {
	window := query.Node{Key: from, End: to, Count: count, Exists: true}
	if reverse {
		window.Count = -count
	}
	branch := n.Read(query.Node{Children: query.Query{window}})
	rows := slices.Collect(branch.Children.Rows(from, to, window.Count, len(n.path) == 0))
	if reverse {
		slices.Reverse(rows)
	}
	return rows
}

// Children yields all of n's children, as Rows does.
func (n Node) Children() iter.Seq[graph.Node] { return n.Rows(key.Min, key.Max, false, 16) }
