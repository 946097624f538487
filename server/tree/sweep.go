package tree

import (
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// sweepLimit is the most tombstones that one commit writes for the contents of
// deleted branches, so that deleting a large one does not hold up other writes.
const sweepLimit = 1000

// A detachedBranch has been deleted or replaced, and may still have live children.
type detachedBranch struct {
	id repo.ID
	// from is the lowest key that a live child can have.
	from string
	// listed says that the stored index lists the branch as detached.
	listed bool
}

// sweep writes tombstones under the branches that x has detached, depth first,
// and lists in the index whatever it has no room for.
func (x *Txn) sweep() (remains bool, err error) {
	room := sweepLimit
	// Sweeping appends the inner branches to x.detached. This loop has only the outer ones.
	for _, branch := range x.detached {
		done, err := x.sweepBranch(branch, &room)
		if err != nil {
			return false, err
		}
		remains = remains || !done
	}
	return remains, nil
}

func (x *Txn) sweepBranch(branch detachedBranch, room *int) (done bool, err error) {
	children, err := x.reader.children(branch.id, branch.from, key.Max, *room+1)
	if err != nil {
		return false, err
	}
	parent := &place{id: branch.id}
	done = true
	for _, child := range children {
		if *room == 0 {
			return false, x.tx.SetIndex(indexKey(detachedSpace, branch.id, ""), []byte(child.key))
		}
		*room--
		if _, err := x.record(tombstone(branch.id, child), parent); err != nil {
			return false, err
		}
		if child.form == formBranch {
			childDone, err := x.sweepBranch(detachedBranch{id: child.id}, room)
			if err != nil {
				return false, err
			}
			done = done && childDone
		}
	}
	if branch.listed {
		err = x.tx.DeleteIndex(indexKey(detachedSpace, branch.id, ""))
	}
	return done, err
}

func tombstone(branch repo.ID, child entry) repo.Primitive {
	return repo.Primitive{Name: repo.NewText(child.key), Links: [4]repo.ID{repo.Left: branch}, Previous: child.id, Archival: true}
}

// nextVersion returns a live primitive, without a value, that takes the place of a child.
func nextVersion(branch repo.ID, child entry) repo.Primitive {
	p := tombstone(branch, child)
	p.Live = true
	return p
}

// resumeSweeps gives the commit the detached branches that the stored index lists, and
// reports whether there are any. That list is how sweeps go on after a crash.
func (x *Txn) resumeSweeps() (found bool, err error) {
	err = x.reader.scan([]byte{detachedSpace}, []byte{detachedSpace + 1}, false, func(k, v []byte) bool {
		x.detached = append(x.detached, detachedBranch{readID(k[1:]), string(v), true})
		found = true
		return len(x.detached) < sweepLimit/10
	})
	return found, err
}
