package vertex

import (
	"cmp"
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// sweepNodes is the most nodes that one commit deletes.
const sweepNodes = 100

var errRestored = errors.New("the log is being restored")

// A collection deletes the nodes that no path led to in one snapshot.
//
// Actions reach nodes only by paths, so none of these can come back through them, and
// marking needs neither the writer nor anything on disk. After a crash it starts again.
// Other interfaces can link to a node by its id, so a sweep first looks through the log
// for the links that have been written since.
type collection struct {
	tree     *tree.Tree
	snapshot *tree.Snapshot
	garbage  map[string]struct{}
	// checked is the clock up to which no link leads to garbage.
	checked graph.Clock
}

func mark(ctx context.Context, t *tree.Tree, snapshot *tree.Snapshot) (*collection, error) {
	k := &collection{t, snapshot, map[string]struct{}{}, snapshot.View().Clock()}
	root := snapshot.Root()
	// No action removes the root, so without it somebody is loading or clearing the graph.
	if !root.Get(nodePath(rootID)...).Exists() {
		return k, root.Err()
	}
	for row := range root.Get(nodesPath...).Children() {
		k.garbage[row.Key] = struct{}{}
		if ctx.Err() != nil {
			break
		}
	}
	return k, cmp.Or(root.Err(), ctx.Err(), k.keep(ctx, []string{rootID}))
}

// keep takes some nodes, and all that they lead to, out of the garbage.
func (k *collection) keep(ctx context.Context, ids []string) error {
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

// revived returns the garbage that links have been written to, up to a later snapshot.
func (k *collection) revived(later *tree.Snapshot) (ids []string, _ error) {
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

// sweep deletes some of the garbage, unless it finds that it has to keep some.
func (k *collection) sweep(ctx context.Context) error {
	// Most of the log is read here, to leave the writer only what it has added since.
	latest := k.tree.Snapshot()
	revived, err := k.revived(latest)
	k.checked = latest.View().Clock()
	if err != nil || len(revived) > 0 {
		return cmp.Or(err, k.keep(ctx, revived))
	}
	batch := map[string]graph.Write{}
	for id := range k.garbage {
		batch[id] = graph.Delete()
		if len(batch) == sweepNodes {
			break
		}
	}
	err = k.commit(ctx, func(x *tree.Txn) (err error) {
		revived, err = k.revived(&x.Snapshot)
		if err != nil || len(revived) > 0 {
			return err
		}
		if err := x.ServerStep(graph.Merge(batch).At(nodesPath...)); err != nil {
			return err
		}
		return x.ServerStep(graph.Merge(batch).At(passwordsPath...))
	})
	if err != nil || len(revived) > 0 {
		return cmp.Or(err, k.keep(ctx, revived))
	}
	for id := range batch {
		delete(k.garbage, id)
	}
	return nil
}

// finish records that nothing is due, if in the writer's turn that is so.
func (k *collection) finish(ctx context.Context, complete func() bool) error {
	return k.commit(ctx, func(x *tree.Txn) error {
		if !complete() {
			return nil
		}
		return x.ServerStep(graph.Delete().At(duePath...))
	})
}

func (k *collection) commit(ctx context.Context, write func(*tree.Txn) error) error {
	_, err := k.tree.Submit(ctx, func(x *tree.Txn) error {
		if restored, err := x.JustRestored(); restored || err != nil || !x.View().SameLog(k.snapshot.View()) {
			return cmp.Or(err, errRestored)
		}
		return write(x)
	}).Wait()
	return err
}
