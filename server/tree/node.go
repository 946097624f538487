package tree

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// Node is a place in one state of the tree, which is read only as it is looked at.
// Links are values to it, and are not followed. Once a read has failed every node
// of that state looks absent, and Err says why. The zero Node is absent.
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

// NewNode returns the root of the state that read answers for.
func NewNode(read func(query.Query) (*graph.Graph, error)) Node {
	return Node{state: &state{read: read}}
}

// Root returns the root of the tree as the snapshot has it.
func (s *Snapshot) Root() Node {
	n := NewNode(func(q query.Query) (found *graph.Graph, err error) {
		root, err := s.rootID()
		if err == nil {
			err = s.read(func(r *reader) (err error) {
				found, err = answer(storedBranch{r, root}, q)
				return err
			})
		}
		return found, err
	})
	n.state.commitTime = s.commitTime
	return n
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

// Read returns what want asks of n's key.
func (n Node) Read(want query.Node) graph.Node {
	if n.state == nil || n.state.err != nil || n.path.Check() != nil {
		return graph.Absent("", 0)
	}
	found, err := n.state.read(want.Target(n.path))
	n.state.err = cmp.Or(n.state.err, err)
	if err != nil {
		return graph.Absent("", 0)
	}
	return found.Lookup(n.path...)
}

// Look returns what n is, without what is inside it.
func (n Node) Look() graph.Node { return n.Read(query.Node{Exists: true}) }

// Exists reports whether there is a branch, a value or a link at n.
func (n Node) Exists() bool { return n.Look().Kind >= graph.KindLeaf }

// Value returns n's value or link, if it is one.
func (n Node) Value() (v graph.Value, isLeaf bool) {
	found := n.Look()
	return found.Value, found.Kind == graph.KindLeaf
}

// Rows yields n's children in [from, to), downwards if reverse, without what is
// inside them. It reads ahead by about as many as it has yielded, or at first by batch.
func (n Node) Rows(from, to string, reverse bool, batch int) iter.Seq[graph.Node] {
	const maxBatch = 4096
	return func(yield func(graph.Node) bool) {
		for batch = min(batch, maxBatch); from < to; batch = min(2*batch, maxBatch) {
			window := query.Node{Key: from, End: to, Count: batch, Exists: true}
			if reverse {
				window.Count = -batch
			}
			rows := slices.Collect(n.Read(query.Node{Children: query.Query{window}}).Children.Rows(from, to, window.Count, len(n.path) == 0))
			if reverse {
				slices.Reverse(rows)
			}
			for _, row := range rows {
				if !yield(row) {
					return
				}
			}
			if len(rows) < batch {
				return
			} else if last := rows[batch-1].Key; reverse {
				to = last
			} else {
				from = key.After(last)
			}
		}
	}
}

// Children yields all of n's children, as Rows does.
func (n Node) Children() iter.Seq[graph.Node] { return n.Rows(key.Min, key.Max, false, 16) }
