package tree

import (
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// sweepLimit is the most tombstones that one commit writes for the contents of
// deleted branches, so that deleting a large one does not hold up other writes.
const sweepLimit = 1000

// An unswept branch has been detached and may still have live children.
type unswept struct {
	branch repo.ID
	from   string // no live child has a lower key
	listed bool   // in the index
}

// sweep writes tombstones under the branches that x has detached, depth first,
// and lists in the index whatever it has no room for.
func (x *Txn) sweep() (remains bool, err error) {
	room, roots := sweepLimit, x.detached
	for _, u := range roots {
		done, err := x.sweepBranch(u, &room)
		if err != nil {
			return false, err
		}
		remains = remains || !done
	}
	return remains, nil
}

func (x *Txn) sweepBranch(u unswept, room *int) (done bool, err error) {
	children, err := x.reader.children(u.branch, u.from, key.Max, *room+1)
	if err != nil {
		return false, err
	}
	parent, done := &place{id: u.branch}, true
	for _, child := range children {
		if *room == 0 {
			return false, x.tx.SetIndex(indexKey(detachedSpace, u.branch, ""), []byte(child.key))
		}
		*room--
		if _, err := x.record(tombstone(u.branch, child), parent); err != nil {
			return false, err
		}
		if child.form == formBranch {
			childDone, err := x.sweepBranch(unswept{branch: child.id}, room)
			if err != nil {
				return false, err
			}
			done = done && childDone
		}
	}
	if u.listed {
		err = x.tx.DeleteIndex(indexKey(detachedSpace, u.branch, ""))
	}
	return done, err
}

func tombstone(branch repo.ID, child entry) repo.Primitive {
	return repo.Primitive{Name: repo.NewText(child.key), Links: [4]repo.ID{repo.Left: branch}, Previous: child.id, Archival: true}
}

// resumeSweeps takes up the index's list of detached branches, which is why sweeps
// go on after a crash, and reports whether it has any.
func (x *Txn) resumeSweeps() (found bool, err error) {
	err = x.reader.scan([]byte{detachedSpace}, []byte{detachedSpace + 1}, false, func(k, v []byte) bool {
		x.detached = append(x.detached, unswept{readID(k[1:]), string(v), true})
		found = true
		return len(x.detached) < sweepLimit/10
	})
	return found, err
}
