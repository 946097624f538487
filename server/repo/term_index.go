package repo

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// The term index
//
// A primitive has about eight terms, and most commits are never searched by any. So a commit
// stores no postings. They follow from the log, and a catch-up adds them later for many
// commits at once. That is cheaper, because a term that many commits share gets one key, and
// the keys reach Pebble in order.
//
// The watermark is the clock up to which postings are stored. The primitives after it are the
// backlog. A catch-up runs on the goroutine that needs it: a Reader's before it first
// searches, the writer's before an erasure, and otherwise the indexer's. These invariants
// keep searches exact:
//
//   - A Reader opens its iterator only after a catch-up to its view's clock. Inside a Tx, the
//     group supplies the postings of the primitives that are not on disk.
//   - A catch-up reads only durable primitives, and stores their postings and the new watermark
//     in one batch. It needs no sync: a crash keeps both or neither, and Open catches up again.
//   - Catch-ups run one at a time, so the runs of a term never overlap.
//   - An erased history has no backlog, so it never writes into its successor's keys.
//   - A database without a watermark has no backlog. Only such a database is in a folder of
//     completeFormat, or in a backup.

// A termIndex is the state of one history's postings.
type termIndex struct {
	watermark atomic.Uint64

	mu sync.Mutex // held during a catch-up
	// Once the disk has failed, a catch-up keeps its batch in unstored, which Readers read on
	// top of the database. It has the postings from the watermark up to unstoredEnd.
	unstored    *pebble.Batch
	unstoredEnd Clock
}

func (x *termIndex) covers(clock Clock) bool { return Clock(x.watermark.Load()) >= clock }

// postingsIterator returns an iterator that shows all postings up to a durable clock.
func (h *history) postingsIterator(clock Clock) (*pebble.Iterator, error) {
	bounds := &pebble.IterOptions{LowerBound: []byte{postingSpace}, UpperBound: []byte{postingSpace + 1}}
	if err := h.catchUp(clock); err != nil {
		return nil, err
	}
	if h.terms.covers(clock) {
		return h.iterator(bounds)
	}
	h.terms.mu.Lock()
	defer h.terms.mu.Unlock()
	return h.terms.unstored.NewIter(bounds)
}

// catchUp indexes the whole backlog, unless the primitives up to clock are indexed already.
func (h *history) catchUp(clock Clock) error {
	x := &h.terms
	if x.covers(clock) {
		return nil
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.covers(clock) || x.unstoredEnd >= clock {
		return nil
	}
	latest := View{history: h}.Latest()
	postings, err := latest.postingsAfter(Clock(x.watermark.Load()))
	if err != nil {
		return err
	}
	err = h.storePostings(postings, latest.clock)
	if !errors.Is(err, ErrFailed) {
		return err
	}
	unstored := h.db.NewIndexedBatch()
	if err := postings.writeTo(unstored); err != nil {
		return err
	}
	x.unstored = unstored
	x.unstoredEnd = latest.clock
	return nil
}

// storePostings writes the backlog's postings and moves the watermark to end.
func (h *history) storePostings(postings *pendingPostings, end Clock) error {
	batch := h.db.NewBatch()
	if err := errors.Join(postings.writeTo(batch), setWatermark(batch, end, nil)); err != nil {
		return err
	}
	if err := h.disk.write(func() error { return h.db.Apply(batch, pebble.NoSync) }); err != nil {
		return err
	}
	h.terms.watermark.Store(uint64(end))
	return batch.Close()
}

// postingsAfter works out the postings of the view's primitives after a clock.
func (v View) postingsAfter(clock Clock) (*pendingPostings, error) {
	postings := newPendingPostings(int(v.clock - clock))
	r := Reader{view: v}
	var p Primitive
	for id := ID(clock) + 1; id <= ID(v.clock); id++ {
		if err := r.Get(id, &p); err != nil {
			return nil, err
		}
		postings.add(&p)
	}
	return postings, nil
}

func setWatermark(to pebble.Writer, clock Clock, o *pebble.WriteOptions) error {
	return to.Set([]byte{watermarkSpace}, numberKey(0, uint64(clock))[1:], o)
}

// loadWatermark reads the watermark of a database whose log ends at end.
func loadWatermark(from pebble.Reader, end Clock) (Clock, error) {
	stored, found, err := fetch(from, []byte{watermarkSpace})
	if !found {
		return end, err
	}
	d := decoder{rest: stored}
	watermark := Clock(d.fixed(8))
	if watermark > end {
		return 0, ErrCorrupt
	}
	return watermark, errors.Join(err, d.err)
}
