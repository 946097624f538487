package repo

import (
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// The indexer catches up once the backlog reaches one of these limits. They bound the memory
// that a catch-up takes, and how long a search waits for one.
const (
	maxBacklogPrimitives = 16384
	maxBacklogBytes      = 4 << 20
	maxBacklogAge        = time.Second
)

// An indexer keeps the backlog of the term index short, in the background.
type indexer struct {
	lagging chan struct{} // holds a signal if there may be a backlog
	// full has no buffer, so a writer that fills a second backlog waits for the catch-up of
	// the first. Closing it stops the indexer.
	full    chan struct{}
	stopped chan struct{}

	// What has been appended since the last signal on full. The writer owns these.
	primitives, valueBytes int
}

// startIndexer prepares the folder for a backlog, and indexes any that a crash has left.
// If that fails, the repository serves only reads.
func (r *Repo) startIndexer() {
	r.indexer = indexer{lagging: make(chan struct{}, 1), full: make(chan struct{}), stopped: make(chan struct{})}
	// The format comes first, so that a folder of completeFormat never has a watermark. The
	// watermark needs no sync, since it precedes every commit in Pebble's log.
	watermark := Clock(r.history.Load().terms.watermark.Load())
	r.disk.mutate(func() error { return writeFormat(r.options.FS, r.dir, laggingFormat) })
	if err := r.disk.write(func() error { return setWatermark(r.db, watermark, pebble.NoSync) }); err != nil {
		r.disk.fail(err)
	}
	r.indexBacklog()
	go r.runIndexer()
}

func (r *Repo) runIndexer() {
	x := &r.indexer
	defer close(x.stopped)
	for running := true; running; {
		select {
		case _, running = <-x.full:
		case <-x.lagging:
			select {
			case _, running = <-x.full:
			case <-time.After(maxBacklogAge):
			}
		}
		r.indexBacklog()
	}
}

// indexBacklog catches up with the log. If it cannot, it stops all writes, since the backlog
// would grow without bound.
func (r *Repo) indexBacklog() {
	if r.Failure() != nil {
		return
	}
	latest := r.Latest()
	if err := latest.history.catchUp(latest.clock); err != nil {
		r.disk.fail(fmt.Errorf("indexing the log: %w", err))
	}
}

// noteGroup tells the indexer of a group that is on disk.
func (x *indexer) noteGroup(g *group) {
	x.primitives += len(g.primitives)
	x.valueBytes += g.valueBytes
	if x.primitives >= maxBacklogPrimitives || x.valueBytes >= maxBacklogBytes {
		x.primitives = 0
		x.valueBytes = 0
		x.full <- struct{}{}
		return
	}
	select {
	case x.lagging <- struct{}{}:
	default:
	}
}

// stopIndexer indexes the last backlog, and returns the folder to completeFormat. The writer
// must have stopped. After a failure the folder stays as a crash would have left it.
func (r *Repo) stopIndexer() {
	close(r.indexer.full)
	<-r.indexer.stopped
	err := r.disk.write(func() error { return r.db.Delete([]byte{watermarkSpace}, pebble.Sync) })
	if err == nil {
		err = writeFormat(r.options.FS, r.dir, completeFormat)
	}
	if err != nil {
		r.disk.fail(err)
	}
}
