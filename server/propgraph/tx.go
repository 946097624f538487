package propgraph

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/winnow-sync/winnow/graph"
)

// Tx gathers operations, which do what those of [Graph] do, for one commit. Their order
// does not matter, except that the last for a node or an edge wins. An operation that
// returns an error is left out. The zero Tx is empty, and is committed by sending its
// [Tx.Write] to a server.
type Tx struct {
	graph *Graph

	mu         sync.Mutex
	operations map[ref]graph.Write
	// A rolling transaction commits by itself.
	roll     func()
	every    int
	rolled   []func() error
	failures []error
}

// Begin returns an empty transaction. One that is not wanted is simply dropped.
func (g *Graph) Begin() *Tx { return &Tx{graph: g} }

// maxRolling is how many commits of a rolling transaction may be under way.
const maxRolling = 4

// BeginRolling returns a transaction for loading, which starts a commit whenever it has
// n nodes and edges. These commits happen in order, but each succeeds or fails by itself.
// [Tx.Commit] adds the last, waits for all, and returns all their errors.
func (g *Graph) BeginRolling(ctx context.Context, n int) *Tx {
	tx := &Tx{graph: g, every: n}
	tx.roll = func() {
		tx.start(ctx)
		tx.await(maxRolling)
	}
	return tx
}

// StoreNode is like [Graph.StoreNode].
func (tx *Tx) StoreNode(partition string, n Node) error { return tx.store(nodeRow(partition, n)) }

// StoreEdge is like [Graph.StoreEdge]. Its nodes must exist once the commit is applied.
func (tx *Tx) StoreEdge(partition string, e Edge) error { return tx.store(edgeRow(partition, e)) }

// UpdateNode is like [Graph.UpdateNode]. It merges into the node as that is at the commit,
// or as an earlier operation of the transaction leaves it.
func (tx *Tx) UpdateNode(partition string, n Node) error {
	r, err := nodeRow(partition, n)
	if err != nil {
		return err
	}
	w := r.merge()
	for name := range n.Attrs {
		if _, isSet := w.Children[name]; !isSet {
			w.Children[name] = graph.Delete()
		}
	}
	tx.add(r.ref, w)
	return nil
}

// RemoveNode is like [Graph.RemoveNode].
func (tx *Tx) RemoveNode(partition, kind, key string) error {
	return tx.remove(ref{partition, nodes, kind, key})
}

// RemoveEdge is like [Graph.RemoveEdge].
func (tx *Tx) RemoveEdge(partition, kind, key string) error {
	return tx.remove(ref{partition, edges, kind, key})
}

func (tx *Tx) store(r *row, err error) error {
	if err == nil {
		tx.add(r.ref, r.merge().Replacing())
	}
	return err
}

func (tx *Tx) remove(r ref) error {
	err := r.check()
	if err == nil {
		tx.add(r, graph.Delete())
	}
	return err
}

func (tx *Tx) add(r ref, w graph.Write) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if earlier, had := tx.operations[r]; had && w.Op == graph.OpMerge {
		// A copy, since Write may have given the earlier one out.
		children := map[string]graph.Write{}
		maps.Copy(children, earlier.Children)
		maps.Copy(children, w.Children)
		w.Children = children
		if earlier.Op != graph.OpMerge {
			w = w.Replacing()
		}
	}
	if tx.operations == nil {
		tx.operations = map[ref]graph.Write{}
	}
	tx.operations[r] = w
	if tx.roll != nil && len(tx.operations) >= tx.every {
		tx.roll()
	}
}

// Write returns the operations as an ordinary write to the root of the tree. From a
// client it has the same effect as Commit, within the access rules.
func (tx *Tx) Write() graph.Write {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	return tx.write()
}

func (tx *Tx) write() graph.Write {
	d := draft{}
	for r, w := range tx.operations {
		d.put(r.path(), w)
	}
	return graph.Merge(d)
}

// Commit applies all operations or none, and leaves the transaction empty either way.
func (tx *Tx) Commit(ctx context.Context) error {
	if tx.graph == nil {
		return errors.New("only a transaction from Begin or BeginRolling commits by itself")
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.start(ctx)
	tx.await(0)
	err := errors.Join(tx.failures...)
	tx.failures = nil
	return err
}

func (tx *Tx) start(ctx context.Context) {
	if len(tx.operations) > 0 {
		w := tx.write()
		tx.operations, tx.rolled = nil, append(tx.rolled, tx.graph.submit(ctx, func(x pendingCommit) error { return x.Write(w) }))
	}
}

// await waits until at most some commits are under way.
func (tx *Tx) await(left int) {
	for ; len(tx.rolled) > left; tx.rolled = tx.rolled[1:] {
		if err := tx.rolled[0](); err != nil {
			tx.failures = append(tx.failures, err)
		}
	}
}

// Counts are numbers of nodes and edges. An update counts as a store.
type Counts struct{ StoredNodes, StoredEdges, RemovedNodes, RemovedEdges int }

// Counts returns what the transaction has yet to commit.
func (tx *Tx) Counts() (c Counts) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	for r, w := range tx.operations {
		switch removes := w.Op == graph.OpDelete; {
		case r.class == nodes && removes:
			c.RemovedNodes++
		case r.class == nodes:
			c.StoredNodes++
		case removes:
			c.RemovedEdges++
		default:
			c.StoredEdges++
		}
	}
	return c
}

// Empty reports whether the transaction has no operations.
func (tx *Tx) Empty() bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	return len(tx.operations) == 0
}

// String gives the counts.
func (tx *Tx) String() string {
	c := tx.Counts()
	return fmt.Sprintf("nodes: %d to store, %d to remove; edges: %d to store, %d to remove", c.StoredNodes, c.RemovedNodes, c.StoredEdges, c.RemovedEdges)
}
