package repo

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
)

// A history is the log from one erasure to the next. Views belong to one, and
// go on reading it, from a Pebble snapshot, once it has been erased.
type history struct {
	db        *pebble.DB
	pages     *pageCache
	compactor *compactor

	head atomic.Pointer[head] // what is on disk
	// written runs ahead of head while a group is on its way to the disk, where
	// Pebble may already show it.
	written atomic.Uint64

	mu     sync.RWMutex
	frozen *pebble.Snapshot
}

func newHistory(db *pebble.DB, t *compactor, h head, cacheBytes int64) *history {
	log := &history{db: db, compactor: t}
	log.pages = newPageCache(log, cacheBytes)
	log.head.Store(&h)
	log.written.Store(uint64(h.clock))
	return log
}

// reader must be used under h.mu.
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
func (h *history) snapshot() (pebble.Reader, func() error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.frozen != nil {
		return h.frozen, func() error {
			runtime.KeepAlive(h) // with which the snapshot would be released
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

// freeze cuts h off from what is written from now on.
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
			_ = s.Close() // it only unlinks the snapshot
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
