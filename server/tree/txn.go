package tree

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// Txn is one commit in the making. Its Snapshot includes what it has written.
type Txn struct {
	Snapshot
	tree   *Tree
	author Author
	tx     *repo.Tx
	reader reader
	start  repo.ID // the last ID before the commit

	// fresh is the last ID before the write that is being applied.
	fresh repo.ID

	change   *graph.Graph
	marks    map[repo.ID]repo.ID // branches, and a change of the last commit under each
	detached []unswept
	// restoring takes primitives from another log, which copying is following.
	restoring, copying bool
	// privileged may write the server's keys, and beyond the limits.
	privileged bool
	// hasServerChange says that it has changed the tree while it was privileged, and
	// hasUserChange while it was not.
	hasServerChange, hasUserChange bool
	limits                         *Limits
	// catalog caches the declared indexes, which recatalogued says it has changed.
	catalog      catalog
	recatalogued bool
	// chores says that it leaves work for the background.
	chores bool
	spoilt error // by a trigger's write that failed
}

func (t *Tree) newTxn(tx *repo.Tx, index *repo.Index) *Txn {
	return &Txn{
		Snapshot: Snapshot{view: &tx.View, commitTime: time.Now()}, tree: t, change: new(graph.Graph), tx: tx, limits: t.limits.Load(), start: repo.ID(tx.Clock()),
		reader: reader{ctx: context.Background(), view: &tx.View, index: index},
	}
}

// record appends p and is the one way in which the tree changes: what p does to
// the index and to caches follows from p and the log alone. Parent is the
// branch that p's lineage is a child of, if any.
func (x *Txn) record(p repo.Primitive, parent *place) (repo.Primitive, error) {
	p, err := x.tx.Append(p)
	switch {
	case err != nil:
		return p, err
	case parent == nil && isRoot(&p) && p.Live:
		x.root = p.ID
		x.rootKnown = true
		return p, x.tx.SetIndex([]byte{rootSpace}, appendID(nil, p.ID))
	case parent == nil:
		return p, nil
	}
	var old repo.Primitive
	if p.Previous != 0 {
		old, err = x.tx.Get(p.Previous)
		if err != nil {
			return p, err
		}
	}
	var n graph.Node
	if old.Live {
		n, err = graph.Absent(old.Name.String, 0), x.unlink(parent, &old, &p)
	}
	if p.Live && err == nil {
		n, err = nodeOf(&p)
		if err == nil {
			err = x.tx.SetIndex(indexKey(liveSpace, parent.id, n.Key), entryOf(&p).encode())
		}
	}
	if err == nil && parent.attached && n.Kind != graph.KindUnknown {
		x.change.PutAt(parent.path, n)
		x.hasServerChange = x.hasServerChange || x.privileged
		x.hasUserChange = x.hasUserChange || !x.privileged
		// Or the record of one write would fail the next one's condition on the root.
		if top := parent.top(n.Key); !key.IsReserved(top) {
			x.mark(parent)
		} else if top == catalogKey {
			x.catalog, x.tree.catalog, x.recatalogued = nil, nil, true
		}
	}
	return p, err
}

// unlink moves a node from the live index to history.
func (x *Txn) unlink(parent *place, old, successor *repo.Primitive) error {
	k := old.Name.String
	if !old.Value.Valid {
		x.detached = append(x.detached, unswept{branch: old.ID})
		x.branches = nil // those under it are no longer attached
	}
	err := errors.Join(
		x.tx.SetIndex(endedKey(parent.id, k, successor.ID), appendID(nil, old.ID)),
		x.tx.SetIndex(appendID(indexKey(endedByTime, parent.id, ""), successor.ID), append(appendID(nil, old.ID), k...)),
	)
	if err != nil || successor.Live {
		return err
	}
	return x.tx.DeleteIndex(indexKey(liveSpace, parent.id, k))
}

// mark notes a change under a branch. One that this commit made needs no mark,
// since its ID says as much. Neither that nor an earlier mark will do in a
// restore, which holds many commits.
func (x *Txn) mark(branch *place) {
	for ; branch != nil; branch = branch.parent {
		if _, marked := x.marks[branch.id]; marked && !x.restoring {
			return
		}
		if branch.id <= x.start || x.restoring {
			if x.marks == nil {
				x.marks = map[repo.ID]repo.ID{}
			}
			x.marks[branch.id] = x.reader.now()
		}
	}
}

// finish adds what follows from the commit's writes.
func (x *Txn) finish() (err error) {
	var finished []string
	if !x.change.Empty() {
		if !x.restoring {
			err = x.fire()
			if err == nil {
				err = x.validate()
			}
			if err == nil {
				err = x.maintain()
			}
		}
		if err == nil {
			finished, err = x.conceal()
		}
	}
	if err != nil {
		return err
	}
	unswept := x.restoring
	if x.restoring {
		err = x.postpone()
	} else {
		unswept, err = x.sweep()
	}
	for branch, change := range x.marks {
		err = cmp.Or(err, x.tx.SetIndex(indexKey(markSpace, branch, ""), appendID(nil, change)))
	}
	x.chores = x.chores || unswept && !x.copying
	if x.chores || !x.change.Empty() {
		t, change, needsMaintenance := x.tree, x.change.Snapshot(), x.chores
		x.tx.OnDurable(func() { t.noteDurable(change, finished, needsMaintenance) })
	}
	return err
}
