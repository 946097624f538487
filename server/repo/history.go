package repo

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// A history is the log from one erasure to the next. Each view belongs to one history.
// After an erasure, the old history's views go on reading it from a Pebble snapshot.
type history struct {
	db        *pebble.DB
	disk      *disk
	pages     *pageCache
	compactor *compactor

	head atomic.Pointer[head] // the end of the durable log
	// written is the clock of the last group that was handed to Pebble. It runs ahead of
	// head during a sync, when Pebble may already show the group.
	written atomic.Uint64

	terms termIndex

	mu     sync.RWMutex
	frozen *pebble.Snapshot // nil until the history is erased
}

func (r *Repo) newHistory(end head, watermark Clock, cacheBytes int64) *history {
	h := &history{db: r.db, disk: r.disk, compactor: r.compactor}
	h.terms.watermark.Store(uint64(watermark))
	h.pages = newPageCache(h, cacheBytes)
	h.head.Store(&end)
	h.written.Store(uint64(end.clock))
	return h
}

// reader returns what the history is read from. The caller must hold h.mu while it uses
// the result.
func (h *history) reader() pebble.Reader {
	if h.frozen != nil {
		return h.frozen
	}
	return h.db
}

func (h *history) fetch(key []byte) (value string, found bool, err error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return fetch(h.reader(), key)
}

func (h *history) iterator(options *pebble.IterOptions) (*pebble.Iterator, error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return h.reader().NewIter(options)
}

// snapshot returns a state that does not change, and how to release it.
func (h *history) snapshot() (*pebble.Snapshot, func() error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.frozen != nil {
		return h.frozen, func() error {
			runtime.KeepAlive(h) // Collecting h would close the snapshot.
			return nil
		}
	}
	s := h.db.NewSnapshot()
	return s, s.Close
}

// snapshotSet holds the snapshots of erased histories until no view needs them.
type snapshotSet struct {
	mu   sync.Mutex
	open map[*pebble.Snapshot]struct{}
}

// freeze switches h to a snapshot, so that it sees no later write. The snapshot is closed
// when h is garbage collected, or else by close.
func (f *snapshotSet) freeze(h *history) {
	s := h.db.NewSnapshot()
	h.mu.Lock()
	h.frozen = s
	h.mu.Unlock()

	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open == nil {
		f.open = map[*pebble.Snapshot]struct{}{}
	}
	f.open[s] = struct{}{}
	runtime.AddCleanup(h, func(s *pebble.Snapshot) {
		f.mu.Lock()
		defer f.mu.Unlock()
		if _, open := f.open[s]; open {
			delete(f.open, s)
			_ = s.Close() // Close only unlinks the snapshot.
		}
	}, s)
}

func (f *snapshotSet) close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for s := range f.open {
		err = errors.Join(err, s.Close())
	}
	f.open = nil
	return err
}
