package repo

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// Index reads the ordered keys that a layer above derives from the log and writes with
// [Tx.SetIndex]. Unlike the log, these keys change in place, so an Index may be ahead of
// its view's clock. The layer above has to keep whatever history it needs.
// An Index is not safe for concurrent use.
type Index struct {
	from          pebble.Reader
	exact         bool
	idleIterators []*pebble.Iterator
	key           []byte
	compactor     *compactor
	lookups       int         // the keys that the cache has missed
	cache         *indexCache // nil except in the writer's Index
}

// ReadIndex calls read with one consistent state of the index, which is not
// older than the view.
func (v View) ReadIndex(read func(*Index) error) error {
	if v.group != nil {
		x := &v.group.index
		defer func(outer bool) { x.exact = outer }(x.exact)
		x.exact = v.clock == v.group.end.clock
		return read(x)
	}
	snapshot, release := v.history.snapshot()
	x := &Index{from: snapshot, compactor: v.history.compactor, exact: v.history.written.Load() == uint64(v.clock)}
	err := read(x)
	closeErr := errors.Join(x.release(), release())
	if err != nil {
		return err
	}
	return closeErr
}

// Exact reports whether the index is known to hold nothing after the view's
// clock.
func (x *Index) Exact() bool { return x.exact }

// pebbleKey returns the Pebble key for key, valid until the next call.
func (x *Index) pebbleKey(key []byte) []byte {
	x.key = append(append(x.key[:0], indexSpace), key...)
	return x.key
}

// Get returns the value of a key.
func (x *Index) Get(key []byte) (value string, found bool, err error) {
	if x.cache == nil {
		return fetch(x.from, x.pebbleKey(key))
	}
	if e, cached := x.cache.entries[string(key)]; cached {
		return e.value, e.found, nil
	}
	value, found, err = x.lookUp(x.pebbleKey(key))
	if err == nil {
		x.cache.add(key, indexCacheEntry{value, found})
	}
	return value, found, err
}

// maxSingleLookups is how many keys the writer fetches one by one in a group. A large write
// looks up its keys in order, and an iterator that keeps its place does that for less.
const maxSingleLookups = 16

// lookUp reads a Pebble key for the writer.
func (x *Index) lookUp(key []byte) (value string, found bool, err error) {
	x.lookups++
	if x.lookups <= maxSingleLookups {
		return fetch(x.from, key)
	}
	it, err := x.acquireIterator(&pebble.IterOptions{})
	if err != nil {
		return "", false, err
	}
	x.idleIterators = append(x.idleIterators, it)
	// The prefix of a key is the whole key.
	if !it.SeekPrefixGE(key) {
		return "", false, it.Error()
	}
	stored, err := it.ValueAndErr()
	return string(stored), err == nil, err
}

// Scan visits the keys in [from, to), downwards if reverse, until visit returns
// false. The slices are valid during the call. Visit may read the index.
func (x *Index) Scan(from, to []byte, reverse bool, visit func(key, value []byte) bool) error {
	bounds := &pebble.IterOptions{LowerBound: append([]byte{indexSpace}, from...), UpperBound: append([]byte{indexSpace}, to...)}
	it, err := x.acquireIterator(bounds)
	if err != nil {
		return err
	}
	start, step := it.First, it.Next
	if reverse {
		start, step = it.Last, it.Prev
	}
	it.ResetStats()
	var live uint64
	for more := start(); more; more = step() {
		live++
		if !visit(it.Key()[1:], it.Value()) {
			break
		}
	}
	if it.Stats().InternalStats.PointCount > maxDeadKeys+maxDeadKeysPerLive*live {
		x.compactor.trySchedule(scannedRange(it, bounds, reverse))
	}
	x.idleIterators = append(x.idleIterators, it)
	return it.Error()
}

// acquireIterator reuses an idle iterator if there is one. Nested scans each need their own.
func (x *Index) acquireIterator(bounds *pebble.IterOptions) (*pebble.Iterator, error) {
	last := len(x.idleIterators) - 1
	if last < 0 {
		return x.from.NewIter(bounds)
	}
	it := x.idleIterators[last]
	x.idleIterators = x.idleIterators[:last]
	it.SetOptions(bounds) // This also shows the iterator the batch's newer writes.
	return it, nil
}

// scannedRange returns the keys that a scan has passed: from its start to where the
// iterator has stopped.
func scannedRange(it *pebble.Iterator, bounds *pebble.IterOptions, reverse bool) keyRange {
	scanned := keyRange{bounds.LowerBound[1:], bounds.UpperBound[1:]}
	switch {
	case !it.Valid():
	case reverse:
		scanned.first = bytes.Clone(it.Key()[1:])
	default:
		scanned.last = bytes.Clone(it.Key()[1:])
	}
	return scanned
}

func (x *Index) release() (err error) {
	for _, it := range x.idleIterators {
		err = errors.Join(err, it.Close())
	}
	x.idleIterators = nil
	return err
}

// SetIndex sets a key of the [Index] as part of the commit.
func (tx *Tx) SetIndex(key, value []byte) error {
	tx.group.repo.indexCache.update(key, value, true)
	return tx.group.batch.Set(tx.group.index.pebbleKey(key), value, nil)
}

// DeleteIndex removes a key of the [Index] as part of the commit.
func (tx *Tx) DeleteIndex(key []byte) error {
	tx.group.repo.indexCache.update(key, nil, false)
	return tx.group.batch.Delete(tx.group.index.pebbleKey(key), nil)
}
