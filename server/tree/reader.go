package tree

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
)

var errBudget = errors.New("the read has used up its budget")

// A reader shows the tree at the clock of its view. The index may be ahead of
// that: live entries that are too new are passed over, and those that have
// ended since are taken from history.
type reader struct {
	ctx   context.Context
	view  *repo.View
	index *repo.Index
	// budget, if not nil, is how many more entries it may look at.
	budget *int
	// maxNodes, if not zero, stops a read whose answer would have far more nodes than that.
	maxNodes int
	steps    int
	// ended caches the results of endedSince.
	ended map[repo.ID][]entry
}

// now returns the greatest ID in the view.
func (r *reader) now() repo.ID { return repo.ID(r.view.Clock()) }

// step accounts for looking at one entry.
func (r *reader) step() error {
	if r.budget != nil {
		*r.budget--
		if *r.budget < 0 {
			return errBudget
		}
	}
	r.steps++
	if r.steps%1024 != 0 {
		return nil
	}
	if r.maxNodes > 0 && r.steps/4 > r.maxNodes {
		return graph.TooLarge(r.maxNodes)
	}
	return r.ctx.Err()
}

// scan visits index keys until visit returns false.
func (r *reader) scan(from, to []byte, reverse bool, visit func(k, v []byte) bool) error {
	var stopped error
	err := r.index.Scan(from, to, reverse, func(k, v []byte) bool {
		stopped = r.step()
		return stopped == nil && visit(k, v)
	})
	return errors.Join(err, stopped)
}

// root returns the root, or zero if the view is from before the first write.
// No key is under the zero ID, so it reads as an empty branch.
func (r *reader) root() (repo.ID, error) {
	stored, found, err := r.index.Get([]byte{rootSpace})
	if !found || readID(stored) > r.now() {
		return 0, err
	}
	return readID(stored), nil
}

// child returns the child k of a branch. Its id is zero if there is none.
func (r *reader) child(branch repo.ID, k string) (e entry, err error) {
	stored, found, err := r.index.Get(indexKey(liveSpace, branch, k))
	err = errors.Join(err, r.step())
	if err != nil {
		return e, err
	}
	if found {
		e = decodeEntry(k, []byte(stored))
	}
	if (!found || e.id > r.now()) && !r.index.Exact() {
		// Of the nodes that have ended since the view's clock, only the first can have been there then.
		err = r.endedAfter(branch, k, r.now(), func(id repo.ID) bool {
			e = entry{key: k, id: id}
			return false
		})
	}
	if e.id > r.now() || err != nil {
		return entry{}, err
	}
	return r.complete(e)
}

// endedAfter visits the nodes that were the child k of a branch until after a
// clock, oldest first.
func (r *reader) endedAfter(branch repo.ID, k string, clock repo.ID, visit func(repo.ID) bool) error {
	return r.scan(endedKey(branch, k, clock+1), endedKey(branch, k, math.MaxUint64), false, func(_, v []byte) bool {
		return visit(readID(v))
	})
}

// complete fetches what the index does not hold of e.
func (r *reader) complete(e entry) (entry, error) {
	if e.id == 0 || e.form != formUnread {
		return e, nil
	}
	p, err := r.view.Get(e.id)
	return entryOf(&p), err
}

// children is [branch.children] for a stored branch.
func (r *reader) children(branch repo.ID, from, to string, count int) (rows []entry, err error) {
	if from >= to {
		return nil, nil
	}
	limit := max(count, -count)
	err = r.scan(indexKey(liveSpace, branch, from), indexKey(liveSpace, branch, to), count < 0, func(k, v []byte) bool {
		if e := decodeEntry(string(k[branchPrefix:]), v); e.id <= r.now() {
			rows = append(rows, e)
		}
		return limit == 0 || len(rows) < limit
	})
	if err != nil || r.index.Exact() {
		return rows, err
	}
	ended, err := r.endedSince(branch)
	start, _ := slices.BinarySearchFunc(ended, entry{key: from}, byKey)
	end, _ := slices.BinarySearchFunc(ended, entry{key: to}, byKey)
	if start == end {
		return rows, err
	}
	rows = append(rows, ended[start:end]...)
	slices.SortFunc(rows, byKey)
	return limited(rows, count), err
}

func byKey(a, b entry) int { return strings.Compare(a.key, b.key) }

// endedSince returns the children that a branch had at the view's clock and has
// no longer, sorted by key.
func (r *reader) endedSince(branch repo.ID) ([]entry, error) {
	ended, known := r.ended[branch]
	if known {
		return ended, nil
	}
	err := r.scan(appendID(indexKey(endedByTime, branch, ""), r.now()+1), indexKey(endedByTime, branch+1, ""), false, func(_, v []byte) bool {
		if id := readID(v); id <= r.now() {
			ended = append(ended, entry{key: string(v[idBytes:]), id: id})
		}
		return true
	})
	slices.SortFunc(ended, byKey)
	if len(ended) > 0 {
		if r.ended == nil {
			r.ended = map[repo.ID][]entry{}
		}
		r.ended[branch] = ended
	}
	return ended, err
}
