package propgraph

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/winnow-sync/winnow/server/tree"
)

// Graph is the property graph of one tree. Each of its writes is one commit, which is
// on disk when the call returns and leaves nothing behind if it fails.
type Graph struct {
	tree    *tree.Tree
	admit   func(context.Context) (context.Context, func(), error)
	writes  func() bool
	forward tree.Forwarder

	mu    sync.Mutex
	rules []Rule // sorted by name; the slice is replaced, never changed in place
}

// New adds the graph's trigger to a tree. It must be called once, before anything is written;
// a server calls it itself.
//
// The graph calls admit before each use of the tree, and the returned leave function
// afterwards, so that the tree's owner can refuse the use or wait for it to end. While writes
// reports false, the graph forwards its writes to another server's [Graph.Accept].
func New(t *tree.Tree, admit func(context.Context) (_ context.Context, leave func(), _ error), writes func() bool, forward tree.Forwarder) (*Graph, error) {
	g := &Graph{tree: t, admit: admit, writes: writes, forward: forward}
	return g, t.On(tree.Trigger{Path: Key, Run: g.runTrigger})
}

// StoreNode creates a node or replaces all of its attributes. Its edges stay.
func (g *Graph) StoreNode(ctx context.Context, partition string, n Node) error {
	n.Attrs = cloneAttrs(n.Attrs)
	return g.commitOperation(ctx, &Event{Type: NodeStore, Partition: partition, Node: &n}, func(tx *Tx, _ View) error { return tx.StoreNode(partition, n) })
}

// UpdateNode creates a node or merges attributes into it. An attribute whose value is nil is
// removed.
func (g *Graph) UpdateNode(ctx context.Context, partition string, n Node) error {
	n.Attrs = cloneAttrs(n.Attrs)
	return g.commitOperation(ctx, &Event{Type: NodeUpdate, Partition: partition, Node: &n}, func(tx *Tx, _ View) error { return tx.UpdateNode(partition, n) })
}

// RemoveNode removes a node, its edges and whatever they cascade to. It returns the
// node, or nil if there was none.
func (g *Graph) RemoveNode(ctx context.Context, partition, kind, key string) (*Node, error) {
	removed, err := g.remove(ctx, &Event{Type: NodeDelete, Partition: partition, Node: &Node{Kind: kind, Key: key}}, ref{partition, nodes, kind, key})
	return removed.node(), err
}

// StoreEdge creates an edge between two nodes that exist, or replaces its attributes
// and how it cascades. Its nodes and their roles cannot change.
func (g *Graph) StoreEdge(ctx context.Context, partition string, e Edge) error {
	e.Attrs = cloneAttrs(e.Attrs)
	return g.commitOperation(ctx, &Event{Type: EdgeStore, Partition: partition, Edge: &e}, func(tx *Tx, _ View) error { return tx.StoreEdge(partition, e) })
}

// RemoveEdge removes an edge, and never a node. It returns the edge, or nil if there was none.
func (g *Graph) RemoveEdge(ctx context.Context, partition, kind, key string) (*Edge, error) {
	removed, err := g.remove(ctx, &Event{Type: EdgeDelete, Partition: partition, Edge: &Edge{Kind: kind, Key: key}}, ref{partition, edges, kind, key})
	return removed.edge(), err
}

// cloneAttrs returns a copy that a rule may change. The copy is never nil.
func cloneAttrs(attrs Attrs) Attrs {
	clone := make(Attrs, len(attrs))
	maps.Copy(clone, attrs)
	return clone
}

func (g *Graph) remove(ctx context.Context, e *Event, r ref) (*row, error) {
	var removed *row
	err := g.commitOperation(ctx, e, func(tx *Tx, v View) (err error) {
		removed, err = v.fetch(r, nil)
		if err != nil {
			return err
		}
		return tx.remove(r)
	})
	if err != nil {
		return nil, err
	}
	return removed, nil
}

// commitOperation runs the rules for the event e and then one operation, all in one commit. It
// skips the operation if a rule returns ErrHandled.
func (g *Graph) commitOperation(ctx context.Context, e *Event, operation func(*Tx, View) error) error {
	wait := g.submit(ctx, func(x pendingCommit) error {
		e.View = View{x.Root}
		err := runRules(g.currentRules(), e, x.Write)
		if errors.Is(err, ErrHandled) {
			return nil
		}
		if err != nil {
			return err
		}
		var tx Tx
		if err := operation(&tx, e.View); err != nil {
			return err
		}
		return x.Write(tx.Write())
	})
	return wait()
}

// submit queues a commit, and returns the function that waits for it.
func (g *Graph) submit(ctx context.Context, write func(pendingCommit) error) (wait func() error) {
	ctx, leave, err := g.admit(ctx)
	if err != nil {
		return func() error { return err }
	}
	outcome := g.start(ctx, write)
	// Call leave from a goroutine, not from wait. Otherwise a commit that nobody waits for
	// would keep the server from closing.
	done := make(chan error, 1)
	go func() {
		defer leave()
		done <- outcome()
	}()
	return func() error { return <-done }
}

// commit carries out a write on this server.
func (g *Graph) commit(ctx context.Context, write func(pendingCommit) error) (wait func() error) {
	commit := g.tree.Update(ctx, func(x *tree.Txn) error {
		root := x.Root()
		if isForeign(root, root.Get(Key)) {
			return fmt.Errorf("/%s holds data that is not the property graph's; move or delete it", Key)
		}
		if root.Err() != nil {
			return root.Err()
		}
		return write(x)
	})
	return func() error {
		_, err := commit.Wait()
		return err
	}
}

// isForeign reports whether the tree has data under the graph's key that the trigger has never
// seen. Such data belongs to the application, and the graph leaves it alone.
func isForeign(root, data tree.Node) bool {
	return !root.Get(listingsKey).Exists() && data.Exists()
}
