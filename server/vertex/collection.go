package vertex

import (
	"cmp"
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// sweepNodes is the largest number of nodes that one commit deletes.
const sweepNodes = 100

var errRestored = errors.New("the log is being restored")

// A collection is one mark-and-sweep pass. It deletes the nodes that were unreachable in one
// snapshot.
//
// Marking starts with every node of the snapshot as garbage, and removes the nodes that are
// reachable from the root. Sweeping deletes the rest in batches, one commit for each.
//
// Actions reach nodes only by paths, so no action can make garbage reachable again. Marking
// therefore does not block the writer, and stores nothing on disk; after a crash the
// collection starts over. Other interfaces can link to a node by its id, though. Before each
// batch, the sweep searches the log for links written since the snapshot, and keeps their
// targets.
type collection struct {
	tree     *tree.Tree
	snapshot *tree.Snapshot
	garbage  map[string]struct{}
	// checked is the clock up to which the log has been searched for links to garbage.
	checked graph.Clock
}

// mark starts a collection by finding the unreachable nodes of a snapshot.
func mark(ctx context.Context, t *tree.Tree, snapshot *tree.Snapshot) (*collection, error) {
	k := &collection{tree: t, snapshot: snapshot, garbage: map[string]struct{}{}, checked: snapshot.View().Clock()}
	root := snapshot.Root()
	// No action removes the root node. If it is missing, another interface is loading or
	// clearing the graph, and nothing may be collected.
	if !root.Get(nodePath(rootID)...).Exists() {
		return k, root.Err()
	}
	for row := range root.Get(nodesPath...).Children() {
		k.garbage[row.Key] = struct{}{}
		if ctx.Err() != nil {
			break
		}
	}
	if err := cmp.Or(root.Err(), ctx.Err()); err != nil {
		return k, err
	}
	return k, k.markReachable(ctx, []string{rootID})
}

// markReachable removes the given nodes, and all nodes that they lead to, from the garbage.
func (k *collection) markReachable(ctx context.Context, ids []string) error {
	root := k.snapshot.Root()
	var pending []string
	reach := func(id string) {
		if _, found := k.garbage[id]; found {
			delete(k.garbage, id)
			pending = append(pending, id)
		}
	}
	for _, id := range ids {
		reach(id)
	}
	for len(pending) > 0 && ctx.Err() == nil {
		id := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		for slot := range root.Get(nodePath(id)...).Get(slotsKey).Children() {
			if target, isNode := targetOf(slot.Value); isNode {
				reach(target)
			}
		}
	}
	return cmp.Or(root.Err(), ctx.Err())
}

// relinkedGarbage returns the garbage nodes that are targets of links written between
// k.checked and a later snapshot.
func (k *collection) relinkedGarbage(later *tree.Snapshot) (ids []string, _ error) {
	if !later.View().SameLog(k.snapshot.View()) {
		return nil, errRestored
	}
	err := later.LinksSince(k.checked, func(target key.Path) {
		id, isNode := idAt(target)
		if _, found := k.garbage[id]; isNode && found {
			ids = append(ids, id)
		}
	})
	return ids, err
}

// sweep deletes one batch of garbage. If it finds new links to garbage, it marks their targets
// as reachable instead and deletes nothing.
func (k *collection) sweep(ctx context.Context) error {
	// Search most of the log before the commit, so that the writer only has to search
	// what is added in between.
	latest := k.tree.Snapshot()
	relinked, err := k.relinkedGarbage(latest)
	if err != nil {
		return err
	}
	k.checked = latest.View().Clock()
	if len(relinked) > 0 {
		return k.markReachable(ctx, relinked)
	}

	batch := k.nextBatch()
	err = k.commit(ctx, func(x *tree.Txn) (err error) {
		relinked, err = k.relinkedGarbage(&x.Snapshot)
		if err != nil || len(relinked) > 0 {
			return err
		}
		if err := x.ServerStep(graph.Merge(batch).At(nodesPath...)); err != nil {
			return err
		}
		return x.ServerStep(graph.Merge(batch).At(passwordsPath...))
	})
	if err != nil {
		return err
	}
	if len(relinked) > 0 {
		return k.markReachable(ctx, relinked)
	}
	for id := range batch {
		delete(k.garbage, id)
	}
	return nil
}

// nextBatch returns deletions, by id, for up to sweepNodes garbage nodes.
func (k *collection) nextBatch() map[string]graph.Write {
	batch := map[string]graph.Write{}
	for id := range k.garbage {
		batch[id] = graph.Delete()
		if len(batch) == sweepNodes {
			break
		}
	}
	return batch
}

// finish deletes the marker at duePath if complete reports true. It calls complete inside the
// commit, so that no slot can be unlinked between the check and the deletion.
func (k *collection) finish(ctx context.Context, complete func() bool) error {
	return k.commit(ctx, func(x *tree.Txn) error {
		if !complete() {
			return nil
		}
		return x.ServerStep(graph.Delete().At(duePath...))
	})
}

// commit runs write in a commit, unless a restore is under way or has replaced the log that
// the snapshot came from.
func (k *collection) commit(ctx context.Context, write func(*tree.Txn) error) error {
	_, err := k.tree.Submit(ctx, func(x *tree.Txn) error {
		restored, err := x.JustRestored()
		if err != nil {
			return err
		}
		if restored || !x.View().SameLog(k.snapshot.View()) {
			return errRestored
		}
		return write(x)
	}).Wait()
	return err
}
