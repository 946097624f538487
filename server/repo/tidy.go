package repo

import (
	"context"
	"errors"
	"time"
)

// Pebble steps over deleted keys and old values until a compaction happens to drop
// them. A scan asks for that compaction if it has passed more than maxDeadKeys,
// beyond an allowance for each key that it found.
const (
	maxDeadKeys        = 2000
	maxDeadKeysPerLive = 4
)

// idleFactor is how many times as long as it has worked a tidier rests, so that a
// span that keeps filling with dead keys cannot take over the disk.
const idleFactor = 9

// A keyRange is keys of the [Index], both ends included.
type keyRange struct{ first, last []byte }

// A compactor compacts one span at a time, in the background.
type compactor struct {
	requests chan keyRange
	stop     context.CancelFunc
	stopped  chan struct{}
}

// trySchedule drops the span if the tidier is busy: the next slow scan offers it again.
func (t *compactor) trySchedule(s keyRange) {
	select {
	case t.requests <- s:
	default:
	}
}

func (t *compactor) start(r *Repo) {
	ctx, stop := context.WithCancel(r.disk.healthy)
	*t = compactor{requests: make(chan keyRange), stop: stop, stopped: make(chan struct{})}
	go func() {
		defer close(t.stopped)
		for rest := time.Duration(0); ; {
			select {
			case <-time.After(rest):
			case <-ctx.Done():
				return
			}
			select {
			case s := <-t.requests:
				began := time.Now()
				if err := r.compact(ctx, s); err != nil && ctx.Err() == nil {
					r.options.Logger.Warn("cannot compact deleted keys", "error", err)
				}
				rest = idleFactor * time.Since(began)
			case <-ctx.Done():
				return
			}
		}
	}()
}

func (t *compactor) close() {
	t.stop()
	<-t.stopped
}

func (r *Repo) compact(ctx context.Context, s keyRange) error {
	// Pebble moves a table that overlaps no other to the last level as it is, and
	// rewrites it there only when something lands on it. Something is these.
	_, err := r.Submit(ctx, func(tx *Tx) error { return errors.Join(tx.rewrite(s.first), tx.rewrite(s.last)) }).Wait()
	if err != nil {
		return err
	}
	start, end := append([]byte{indexSpace}, s.first...), append(append([]byte{indexSpace}, s.last...), 0)
	return r.disk.write(func() error { return r.db.Compact(ctx, start, end, false) })
}

// rewrite stores a key of the index as it is, be that absent.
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
