package vertex

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// The collector pauses before each collection, so that more garbage accumulates. A collection
// reads the whole graph, so the pause is at least pauseFactor times as long as the last
// collection took.
const (
	minPause    = time.Second
	pauseFactor = 10
)

// A collector runs a [collection] in the background after slots have been removed or replaced.
type collector struct {
	tree *tree.Tree
	log  *slog.Logger
	// unlinks counts the slots that this process has removed or replaced. Only the tree's
	// writer increments it.
	unlinks        atomic.Uint64
	wake           chan struct{}
	started, ended atomic.Pointer[time.Time]
	stop           func()
	isFollower     func() bool // reports whether another server carries out the writes
}

func newCollector(t *tree.Tree, log *slog.Logger) *collector {
	return &collector{tree: t, log: log, isFollower: func() bool { return false }, wake: make(chan struct{}, 1)}
}

func (c *collector) start() {
	if c.tree.Snapshot().Root().Get(duePath...).Exists() {
		c.schedule()
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	c.stop = func() {
		cancel()
		<-stopped
	}
	go func() {
		defer close(stopped)
		c.work(ctx)
	}()
}

func (c *collector) noteUnlink() {
	c.unlinks.Add(1)
	c.schedule()
}

// schedule asks for a collection. It never blocks.
func (c *collector) schedule() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// last returns when the last collection started, and when the last one ended.
func (c *collector) last() (start, end *time.Time) { return c.started.Load(), c.ended.Load() }

// receive waits for a value from a channel. It returns false if ctx ends first.
func receive[T any](ctx context.Context, from <-chan T) bool {
	select {
	case <-from:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *collector) work(ctx context.Context) {
	pause := minPause
	for {
		if !receive(ctx, c.wake) {
			return
		}
		if !receive(ctx, time.After(pause)) {
			return
		}
		if c.isFollower() {
			c.schedule() // This server may become the writer later.
			continue
		}
		start := time.Now()
		err := c.collect(ctx)
		if err == nil {
			pause = max(minPause, pauseFactor*time.Since(start))
			continue
		}
		if ctx.Err() == nil && !errors.Is(err, errRestored) && !errors.Is(err, wire.Unavailable) {
			c.log.Error("cannot collect unreachable vertex nodes", "error", err)
		}
		pause = max(min(2*pause, time.Hour), pauseFactor*time.Since(start))
		c.schedule()
	}
}

// collect runs one whole collection, if one is due.
func (c *collector) collect(ctx context.Context) error {
	// Read the count first, so that the snapshot includes every unlink that was counted.
	unlinks := c.unlinks.Load()
	snapshot := c.tree.Upcoming(ctx).Snapshot()
	if root := snapshot.Root(); !root.Get(duePath...).Exists() {
		return root.Err()
	}
	c.started.Store(new(time.Now().UTC()))
	k, err := mark(ctx, c.tree, snapshot)
	if err != nil {
		return err
	}
	for len(k.garbage) > 0 {
		if err := k.sweep(ctx); err != nil {
			return err
		}
	}
	if err := k.finish(ctx, func() bool { return c.unlinks.Load() == unlinks }); err != nil {
		return err
	}
	c.ended.Store(new(time.Now().UTC()))
	return nil
}
