package repo

import (
	"context"
	"errors"
	"time"
)

// Pebble steps over deleted keys and old values until a compaction happens to drop
// them. A scan asks for that compaction if it has stepped over more than maxDeadKeys,
// plus maxDeadKeysPerLive for each key that it found.
const (
	maxDeadKeys        = 2000
	maxDeadKeysPerLive = 4
)

// After each compaction the compactor pauses for idleFactor times as long as it took,
// so that a range that keeps filling with dead keys cannot take over the disk.
const idleFactor = 9

// A keyRange is a range of keys of the [Index], with both ends included.
type keyRange struct{ first, last []byte }

// A compactor compacts one keyRange at a time, in the background.
type compactor struct {
	requests chan keyRange
	stop     context.CancelFunc
	stopped  chan struct{}
}

// trySchedule asks for a compaction. If the compactor is busy or pausing, the request is
// dropped, and the next slow scan makes it again.
func (c *compactor) trySchedule(keys keyRange) {
	select {
	case c.requests <- keys:
	default:
	}
}

func (c *compactor) start(r *Repo) {
	ctx, stop := context.WithCancel(r.disk.healthy)
	*c = compactor{requests: make(chan keyRange), stop: stop, stopped: make(chan struct{})}
	go c.run(ctx, r)
}

func (c *compactor) run(ctx context.Context, r *Repo) {
	defer close(c.stopped)
	var pause time.Duration
	for {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		select {
		case keys := <-c.requests:
			began := time.Now()
			if err := r.compact(ctx, keys); err != nil && ctx.Err() == nil {
				r.options.Logger.Warn("cannot compact deleted keys", "error", err)
			}
			pause = idleFactor * time.Since(began)
		case <-ctx.Done():
			return
		}
	}
}

func (c *compactor) close() {
	c.stop()
	<-c.stopped
}

func (r *Repo) compact(ctx context.Context, keys keyRange) error {
	// If a table overlaps no other, Pebble moves it to the last level unchanged, dead keys
	// included. Rewriting both ends of the range creates a newer table that overlaps it,
	// which forces a real compaction.
	rewriteEnds := func(tx *Tx) error { return errors.Join(tx.rewrite(keys.first), tx.rewrite(keys.last)) }
	if _, err := r.Submit(ctx, rewriteEnds).Wait(); err != nil {
		return err
	}
	start := append([]byte{indexSpace}, keys.first...)
	end := append([]byte{indexSpace}, keys.last...)
	end = append(end, 0) // Compact excludes its end.
	return r.disk.write(func() error { return r.db.Compact(ctx, start, end, false) })
}

// rewrite writes a key of the index again without changing it. An absent key is deleted.
func (tx *Tx) rewrite(key []byte) error {
	value, found, err := tx.group.index.Get(key)
	switch {
	case err != nil:
		return err
	case found:
		return tx.SetIndex(key, []byte(value))
	}
	return tx.DeleteIndex(key)
}
