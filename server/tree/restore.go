package tree

import (
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// Adopt is [repo.Tx.Adopt].
func (x *Txn) Adopt(database uint64) error { return x.tx.Adopt(database) }

// Restore is like Append for a primitive from another log. It writes that primitive and
// nothing else, since the log has the versions and tombstones that went with it.
func (x *Txn) Restore(p repo.Primitive) (repo.Primitive, error) {
	x.restoring = true
	x.privileged = true
	old, err := x.locate(p.Previous)
	if err != nil {
		return p, err
	}
	if old != nil && old.parent != nil && !old.parent.attached && !p.Live {
		return x.record(p, old.parent) // the other log's sweep has written this tombstone
	}
	stored, err := x.Append(p)
	if err == nil && stored.Previous != p.Previous {
		err = graph.InvalidWrite(nil, errors.New("its branch has a child of that name, which it does not version"))
	}
	return stored, err
}

// postponeSweeps lists what a restore has detached and not swept. The next part of
// the dump may have the tombstones, so the sweeper leaves the log alone until
// something else has been written to it.
func (x *Txn) postponeSweeps() error {
	for _, branch := range x.detached {
		children, err := x.reader.children(branch.id, key.Min, key.Max, 1)
		if err == nil && len(children) > 0 {
			err = x.tx.SetIndex(indexKey(detachedSpace, branch.id, ""), nil)
		}
		if err != nil {
			return err
		}
	}
	if x.copying {
		return nil // A follower never sweeps. If it becomes the leader, it must not wait to.
	}
	return x.tx.SetIndex([]byte{restoredSpace}, appendID(nil, x.reader.now()))
}

// JustRestored reports whether the log ends where a restore left it. Background work
// must not write then, since the rest of the dump may follow.
func (x *Txn) JustRestored() (bool, error) {
	end, found, err := x.reader.index.Get([]byte{restoredSpace})
	return found && readID(end) == x.start, err
}
