package tree

import (
	"context"
	"errors"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/repo"
)

// Txn is one commit in progress. Its Snapshot includes what it has written.
type Txn struct {
	Snapshot
	tree   *Tree
	tx     *repo.Tx
	reader reader
	limits *Limits
	// author has made the last write that the rules were asked about. Triggers and validation
	// act in its name. Until there is such a write, it is the program.
	author *write.Author

	// start is the last ID before the commit, and writeStart the last ID before the
	// graph.Write that is being applied.
	start, writeStart repo.ID

	// change is what the commit has done to the tree. Caches and subscriptions are told of it.
	change *graph.Graph
	// lastChanges has, for each branch, the ID of the last change under it. Conditions read these.
	lastChanges map[repo.ID]repo.ID
	// detached are the branches that the commit has deleted or replaced.
	detached []detachedBranch

	// restoring says that the primitives come from another log. Copying says that the tree
	// follows that log.
	restoring, copying bool
	// privileged allows writes to the server's keys, and beyond the limits.
	privileged bool
	// hasServerChange says that the commit has changed the tree while it was privileged, and
	// hasUserChange while it was not.
	hasServerChange, hasUserChange bool

	// catalog caches the declared indexes. ChangedCatalog says that the commit has changed them.
	catalog        index.Catalog
	changedCatalog bool
	// needsMaintenance says that the commit leaves work for the background.
	needsMaintenance bool
	// triggerErr is the first error of a trigger's write.
	triggerErr error
}

// program is the author of a commit that has no other.
var program = write.Program()

func (t *Tree) newTxn(tx *repo.Tx, index *repo.Index) *Txn {
	return &Txn{
		Snapshot: Snapshot{view: &tx.View, commitTime: time.Now()},
		tree:     t,
		tx:       tx,
		reader:   reader{ctx: context.Background(), view: &tx.View, index: index},
		limits:   t.limits.Load(),
		author:   program,
		start:    repo.ID(tx.Clock()),
		change:   new(graph.Graph),
	}
}

// rootBefore returns the root of the tree as it was before the commit.
func (x *Txn) rootBefore() Node { return x.At(graph.Clock(x.start)).Root() }

// record appends p to the log. Parent is the branch that p's lineage is a child of, or nil if
// p is outside the tree. Every change of the tree goes through record, whether a client, a
// batch job or a restore has brought it. So the stored index of children, and what caches are
// told, follow from the log alone.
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
	changed, err := x.updateChildren(parent, &p)
	if err == nil && parent.attached && changed.Kind != graph.KindUnknown {
		x.noteChange(parent, changed)
	}
	return p, err
}

// updateChildren puts p into the stored index of a branch's children, in place of its previous
// version. It returns the node that is now at p's key. That is unknown if neither p nor its
// previous version is live.
func (x *Txn) updateChildren(parent *place, p *repo.Primitive) (changed graph.Node, err error) {
	if p.Previous != 0 {
		old, err := x.tx.Get(p.Previous)
		if err != nil {
			return changed, err
		}
		if old.Live {
			changed = graph.Absent(old.Name.String, 0)
			if err := x.endNode(parent, &old, p); err != nil {
				return changed, err
			}
		}
	}
	if !p.Live {
		return changed, nil
	}
	changed, err = nodeOf(p)
	if err != nil {
		return changed, err
	}
	return changed, x.tx.SetIndex(indexKey(liveSpace, parent.id, changed.Key), entryOf(p).encode())
}

// endNode records that a node has ended, and takes it out of the live children unless
// its successor overwrites it there.
func (x *Txn) endNode(parent *place, old, successor *repo.Primitive) error {
	k := old.Name.String
	if !old.Value.Valid {
		x.detached = append(x.detached, detachedBranch{id: old.ID})
		x.branches = nil // the cached places under the old branch are no longer attached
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

// noteChange adds a child of an attached branch to the commit's change.
func (x *Txn) noteChange(parent *place, changed graph.Node) {
	x.addToChange(parent, changed)
	if x.privileged {
		x.hasServerChange = true
	} else {
		x.hasUserChange = true
	}
	// The server's keys do not count for conditions. If they did, the outcome of one write
	// would fail the next write's condition on the root.
	switch top := parent.topKey(changed.Key); {
	case !key.IsReserved(top):
		x.noteLastChange(parent)
	case top == index.CatalogKey:
		x.catalog = nil
		x.tree.catalog = nil
		x.changedCatalog = true
	}
}

func (x *Txn) addToChange(parent *place, changed graph.Node) {
	if parent.gathered != nil {
		parent.gathered.PutAt(nil, changed)
	} else {
		x.change.PutAt(parent.path, changed)
	}
}

// noteLastChange notes that something has changed under a branch, and so under its ancestors.
// An ordinary commit notes each branch once, and skips the branches that it has made, whose own
// IDs are new enough. A restore holds many commits of another log, so it notes every change.
func (x *Txn) noteLastChange(branch *place) {
	for ; branch != nil; branch = branch.parent {
		if _, noted := x.lastChanges[branch.id]; noted && !x.restoring {
			return
		}
		if branch.id <= x.start || x.restoring {
			if x.lastChanges == nil {
				x.lastChanges = map[repo.ID]repo.ID{}
			}
			x.lastChanges[branch.id] = x.reader.now()
		}
	}
}

// finish adds to the commit what follows from its writes, and arranges for the change to be
// made visible once the commit is on disk.
func (x *Txn) finish() error {
	finishedIndexes, err := x.reactToChange()
	if err != nil {
		return err
	}
	if err := x.cleanUpDetached(); err != nil {
		return err
	}
	for branch, change := range x.lastChanges {
		if err := x.tx.SetIndex(indexKey(lastChangeSpace, branch, ""), appendID(nil, change)); err != nil {
			return err
		}
	}
	if x.needsMaintenance || !x.change.Empty() {
		t, change, needsMaintenance := x.tree, x.change.Snapshot(), x.needsMaintenance
		x.tx.OnDurable(func() { t.noteDurable(change, finishedIndexes, needsMaintenance) })
	}
	return nil
}

// reactToChange runs the triggers, the validation and the upkeep of indexes. A restore runs
// none, since its log has their effects. It returns the indexes that the commit completes.
func (x *Txn) reactToChange() (finishedIndexes []string, _ error) {
	if x.change.Empty() {
		return nil, nil
	}
	if !x.restoring {
		if err := x.runTriggers(); err != nil {
			return nil, err
		}
		if err := x.validate(); err != nil {
			return nil, err
		}
		if err := x.maintainIndexes(); err != nil {
			return nil, err
		}
	}
	catalog, err := x.indexes()
	return catalog.HideUnfinished(x.change), err
}

// cleanUpDetached writes tombstones under the detached branches, or leaves that for later.
func (x *Txn) cleanUpDetached() error {
	if x.restoring {
		// A follower gets the tombstones from the log that it follows.
		x.needsMaintenance = x.needsMaintenance || !x.copying
		return x.postponeSweeps()
	}
	remains, err := x.sweep()
	x.needsMaintenance = x.needsMaintenance || remains && !x.copying
	return err
}
