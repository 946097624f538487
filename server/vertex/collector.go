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

// The collector rests before each collection, to gather more for it, and for
// restFactor times as long as the last took, since each reads the whole graph.
const (
	leastRest  = time.Second
	restFactor = 10
)

// A collector runs a [collection] whenever slots have been cut.
type collector struct {
	tree *tree.Tree
	log  *slog.Logger
	// cuts counts those of this process. Only the writer adds to it.
	cuts           atomic.Uint64
	wake           chan struct{}
	started, ended atomic.Pointer[time.Time]
	stop           func()
	elsewhere      func() bool // another server does the writing
}

func newCollector(t *tree.Tree, log *slog.Logger) *collector {
	return &collector{tree: t, log: log, elsewhere: func() bool { return false }, wake: make(chan struct{}, 1)}
}

func (c *collector) start() {
	if c.tree.Snapshot().Root().Get(duePath...).Exists() {
		c.remind()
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

func (c *collector) noteCut() {
	c.cuts.Add(1)
	c.remind()
}

func (c *collector) remind() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// last returns when the last collection started, and when the last one ended.
func (c *collector) last() (start, end *time.Time) { return c.started.Load(), c.ended.Load() }

func receive[T any](ctx context.Context, from <-chan T) bool {
	select {
	case <-from:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *collector) work(ctx context.Context) {
	for rest := leastRest; receive(ctx, c.wake) && receive(ctx, time.After(rest)); {
		if c.elsewhere() {
			c.remind() // in case this one takes over
			continue
		}
		start := time.Now()
		err := c.collect(ctx)
		if err == nil {
			rest = max(leastRest, restFactor*time.Since(start))
			continue
		}
		if ctx.Err() == nil && !errors.Is(err, errRestored) && !errors.Is(err, wire.Unavailable) {
			c.log.Error("cannot collect unreachable vertex nodes", "error", err)
		}
		rest = max(min(2*rest, time.Hour), restFactor*time.Since(start))
		c.remind()
	}
}

func (c *collector) collect(ctx context.Context) error {
	// Before the snapshot, which then has all the cuts that are counted.
	cuts, snapshot := c.cuts.Load(), c.tree.Upcoming(ctx).Snapshot()
	if root := snapshot.Root(); !root.Get(duePath...).Exists() {
		return root.Err()
	}
	c.started.Store(new(time.Now().UTC()))
	k, err := mark(ctx, c.tree, snapshot)
	for err == nil && len(k.garbage) > 0 {
		err = k.sweep(ctx)
	}
	if err == nil {
		err = k.finish(ctx, func() bool { return c.cuts.Load() == cuts })
	}
	if err == nil {
		c.ended.Store(new(time.Now().UTC()))
	}
	return err
}
