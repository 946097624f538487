package repo

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/query"
)

// Clock is the number of primitives in the log, also called the dateline.
type Clock = query.Clock

var (
	// ErrLocked is returned by Open for a folder that is already open.
	ErrLocked = errors.New("in use by another process")
	// ErrFormat is returned by Open for a folder that it cannot read safely.
	ErrFormat = errors.New("unknown format")
	// ErrClosed is the outcome of a commit submitted after Close.
	ErrClosed = errors.New("the repository is closed")
	// ErrFailed is the outcome of every commit once a write to the disk has
	// failed. Reads still work.
	ErrFailed = errors.New("the repository cannot write to its disk")
	// ErrCorrupt is returned when stored bytes cannot be decoded.
	ErrCorrupt = errors.New("stored data is damaged")
	// ErrNotFound is returned for an ID that the view does not hold.
	ErrNotFound = errors.New("no such primitive")
	// ErrOutdated is returned for versioning a primitive a second time.
	ErrOutdated = errors.New("already versioned")
	// ErrExists is returned for appending a GUID that is taken.
	ErrExists = errors.New("GUID is taken")
)

// Options configure a repository. The zero value is ready to use.
type Options struct {
	// CacheBytes bounds the caches of pages and disk blocks; 64 MiB if zero.
	CacheBytes int64
	// MemTableBytes is how much Pebble gathers before it writes a table; 16 MiB if
	// zero.
	MemTableBytes uint64
	// Predictable makes GUIDs and timestamps depend on the writes alone.
	Predictable bool
	// Following starts the repository as after [Repo.Follow].
	Following bool
	// FS is the file system; the real one if nil.
	FS vfs.FS
	// Logger is slog's default if nil.
	Logger *slog.Logger
	// Committed is called on the writer's goroutine after each group commit is
	// on disk and before Wait returns for any of it. It gets the new clock and,
	// in order, whatever the commits passed to [Tx.Report].
	Committed func(clock Clock, reports []any)
}

const predictableDatabase = 0x123456

// Repo is an open repository.
type Repo struct {
	dir     string
	options Options
	disk    *disk
	db      *pebble.DB
	lock    *pebble.Lock

	history    atomic.Pointer[history]
	role       atomic.Pointer[role]
	snapshots  *snapshotSet // of erased histories
	compactor  *compactor
	indexer    indexer
	indexCache indexCache // owned by the writer

	observer atomic.Pointer[Observer]

	closing sync.RWMutex // held exclusively to close queue
	closed  bool
	queue   chan *Commit
	stopped chan struct{} // closed when the writer has returned
}

// Open opens the repository in dir, creating it if there is none.
func Open(dir string, o Options) (*Repo, error) {
	o.CacheBytes = cmp.Or(o.CacheBytes, 64<<20)
	o.FS = cmp.Or(o.FS, vfs.Default)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	d := newDisk(o.FS, o.Logger)
	db, lock, err := openFolder(dir, o, d)
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	h, err := loadHead(db, d, o.Predictable)
	var watermark Clock
	if err == nil {
		watermark, err = loadWatermark(db, h.clock)
	}
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir, errors.Join(err, db.Close(), lock.Close()))
	}
	r := &Repo{
		dir: dir, options: o, disk: d, db: db, lock: lock, snapshots: new(snapshotSet), compactor: new(compactor),
		queue: make(chan *Commit, maxGroupCommits), stopped: make(chan struct{}),
	}
	r.history.Store(r.newHistory(h, watermark, o.CacheBytes/2))
	r.role.Store(&role{following: o.Following})
	r.startIndexer()
	go r.runWriter()
	r.compactor.start(r)
	return r, nil
}

// loadHead reads the head, or writes the first one if the database is new.
func loadHead(db *pebble.DB, d *disk, predictable bool) (head, error) {
	stored, found, err := fetch(db, []byte{headSpace})
	switch {
	case err != nil:
		return head{}, err
	case found:
		return decodeHead(stored)
	}
	h := head{database: predictableDatabase}
	if !predictable {
		h.database = 1 + rand.Uint64N(1<<48-1)
	}
	return h, d.write(func() error { return db.Set([]byte{headSpace}, h.encode(), pebble.Sync) })
}

// Close finishes the commits that were submitted and releases the folder.
func (r *Repo) Close() error {
	r.compactor.close()
	r.closing.Lock()
	defer r.closing.Unlock()
	if r.closed {
		return nil
	}
	r.closed = true
	close(r.queue)
	<-r.stopped
	r.stopIndexer()
	// Without a flush, the next start would have to replay Pebble's write-ahead log.
	const worthFlushing = 256 << 10
	if r.db.Metrics().WAL.Size > worthFlushing {
		_ = r.disk.write(r.db.Flush) // The disk logs a failure, and no commit is lost.
	}
	return errors.Join(r.snapshots.close(), r.db.Close(), r.lock.Close())
}

// Latest returns a view of everything that is on disk.
func (r *Repo) Latest() View { return View{history: r.history.Load()}.Latest() }
