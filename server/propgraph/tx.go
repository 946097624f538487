package propgraph

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/winnow-sync/winnow/graph"
)

// Tx collects operations for one commit. Each operation has the same effect as the method of
// [Graph] with the same name. Their order does not matter, except that the last operation on a
// node or an edge wins. An operation that returns an error is left out. The zero Tx is empty;
// commit it by sending its [Tx.Write] to a server.
type Tx struct {
	graph *Graph

	mu         sync.Mutex
	operations map[ref]graph.Write
	// autoCommit is set for a rolling transaction. It is called whenever the transaction has
	// batchSize operations.
	autoCommit func()
	batchSize  int
	// inFlight holds, oldest first, a function that waits for each commit under way.
	inFlight []func() error
	failures []error
}

// Begin returns an empty transaction. There is no rollback: to abandon a transaction, do not
// commit it.
func (g *Graph) Begin() *Tx { return &Tx{graph: g} }

// maxRolling is how many commits of a rolling transaction may be under way.
const maxRolling = 4

// BeginRolling returns a transaction for bulk loading, which starts a commit whenever it has n
// nodes and edges. The commits happen in order, but each succeeds or fails by itself.
// [Tx.Commit] starts the last commit, waits for all of them, and returns all their errors.
func (g *Graph) BeginRolling(ctx context.Context, n int) *Tx {
	tx := &Tx{graph: g, batchSize: n}
	tx.autoCommit = func() {
		tx.start(ctx)
		tx.await(maxRolling)
	}
	return tx
}

// StoreNode is like [Graph.StoreNode].
func (tx *Tx) StoreNode(partition string, n Node) error { return tx.store(nodeRow(partition, n)) }

// StoreEdge is like [Graph.StoreEdge]. Its nodes must exist once the commit is applied.
func (tx *Tx) StoreEdge(partition string, e Edge) error { return tx.store(edgeRow(partition, e)) }

// UpdateNode is like [Graph.UpdateNode]. It merges into the node as it is at the time of the
// commit, or as an earlier operation of the transaction leaves it.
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

// store adds an operation that replaces a row, unless building the row failed with err.
func (tx *Tx) store(r *row, err error) error {
	if err != nil {
		return err
	}
	tx.add(r.ref, r.merge().Replacing())
	return nil
}

func (tx *Tx) remove(r ref) error {
	if err := r.check(); err != nil {
		return err
	}
	tx.add(r, graph.Delete())
	return nil
}

func (tx *Tx) add(r ref, w graph.Write) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if earlier, had := tx.operations[r]; had && w.Op == graph.OpMerge {
		// Merge into a copy, because Write may have returned the earlier map to a caller.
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
	if tx.autoCommit != nil && len(tx.operations) >= tx.batchSize {
		tx.autoCommit()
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
	d := writeSet{}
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

// start submits the operations as one commit, and empties the transaction. The caller must
// hold tx.mu.
func (tx *Tx) start(ctx context.Context) {
	if len(tx.operations) == 0 {
		return
	}
	w := tx.write()
	wait := tx.graph.submit(ctx, func(x pendingCommit) error { return x.Write(w) })
	tx.inFlight = append(tx.inFlight, wait)
	tx.operations = nil
}

// await waits until at most left commits are under way. The caller must hold tx.mu.
func (tx *Tx) await(left int) {
	for ; len(tx.inFlight) > left; tx.inFlight = tx.inFlight[1:] {
		if err := tx.inFlight[0](); err != nil {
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
		removes := w.Op == graph.OpDelete
		switch {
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
