package tree

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Limits on what a node holds, in bytes. Writes beyond them fail with an error
// that matches [wire.TooLarge].
const (
	MaxKeyBytes   = 4 << 10
	MaxValueBytes = 1 << 20
)

// Tree is an open data folder.
type Tree struct {
	repo  *repo.Repo
	cache *cache.Cache
	log   *slog.Logger

	detached chan struct{} // wakes the sweeper
	stop     context.CancelFunc
	stopped  chan struct{}
}

// Open opens the data folder dir, creating it if there is none. Half of
// o.CacheBytes (256 MiB if zero) goes to the tree's cache and half to the
// repository's. The tree sets o.Committed.
func Open(dir string, o repo.Options) (*Tree, error) {
	t := &Tree{log: cmp.Or(o.Logger, slog.Default()), detached: make(chan struct{}, 1), stopped: make(chan struct{})}
	o.CacheBytes, o.Committed = max(1, cmp.Or(o.CacheBytes, 256<<20)/2), t.committed
	var err error
	if t.repo, err = repo.Open(dir, o); err != nil {
		return nil, err
	}
	t.cache = cache.New(t.source(nil), t.repo.Latest().Clock(), int(min(o.CacheBytes, math.MaxInt)))
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	go t.sweep(ctx)
	return t, nil
}

// Close finishes the writes that were submitted and releases the folder. All
// reads must have ended.
func (t *Tree) Close() error {
	t.stop()
	<-t.stopped
	return t.repo.Close()
}

// A report is what a commit tells the tree once it is on disk.
type report struct {
	change  *graph.Graph
	unswept bool
}

func (t *Tree) committed(clock graph.Clock, reports []any) {
	change := new(graph.Graph)
	for _, r := range reports {
		r := r.(report)
		if change.Put(r.change); r.unswept {
			select {
			case t.detached <- struct{}{}:
			default:
			}
		}
	}
	t.cache.Advance(clock, change)
}

// Submit queues a transaction, as [repo.Repo.Submit] does.
func (t *Tree) Submit(ctx context.Context, write func(*Txn) error) *repo.Commit {
	return t.repo.Submit(ctx, func(tx *repo.Tx) error {
		return tx.ReadIndex(func(index *repo.Index) error {
			x := newTxn(tx, index)
			if err := write(x); err != nil {
				return err
			}
			return x.finish()
		})
	})
}

// Write queues a write. Its errors map to codes through [wire.ErrorOf].
func (t *Tree) Write(ctx context.Context, w graph.Write) live.Commit {
	err := w.Check() // here, to spare the one writer
	return writeCommit{t.Submit(ctx, func(x *Txn) error {
		if err != nil {
			return err
		}
		return x.write(w)
	})}
}

type writeCommit struct{ *repo.Commit }

func (c writeCommit) Wait() (graph.Clock, error) {
	clock, err := c.Commit.Wait()
	if errors.Is(err, repo.ErrClosed) || errors.Is(err, repo.ErrFailed) {
		err = &wire.Error{Code: wire.Unavailable, Message: err.Error()}
	}
	return clock, err
}

// Latest returns the tree after the last commit that is on disk.
func (t *Tree) Latest() *cache.View { return t.cache.Latest() }

// Past returns the tree at a clock that is not after the latest. Reads of it
// fail once they have together looked at more than budget index entries.
func (t *Tree) Past(at graph.Clock, budget int) *cache.View {
	return cache.Uncached(t.source(&budget), at)
}

// AsOf returns the tree after the last commit that ended at or before a clock.
func (t *Tree) AsOf(clock graph.Clock) (*cache.View, error) {
	latest := t.Latest()
	if clock > latest.Clock() {
		return nil, &wire.Error{Code: wire.BadRequest, Message: fmt.Sprintf("clock %d is in the future: the tree is at %d", clock, latest.Clock())}
	}
	settled, err := t.repo.Latest().At(clock).Settled()
	if err != nil || settled.Clock() == latest.Clock() {
		return latest, err
	}
	return t.Past(settled.Clock(), math.MaxInt), nil
}

// Checksum identifies the history up to a clock.
func (t *Tree) Checksum(at graph.Clock) (uint64, error) { return t.repo.Latest().At(at).Checksum() }

// Snapshot returns the primitives at the clock of Latest.
func (t *Tree) Snapshot() *Snapshot {
	clock := t.Latest().Clock()
	return &Snapshot{view: new(t.repo.Latest().At(clock))}
}

// source reads from the index. A nil budget is no limit.
func (t *Tree) source(budget *int) cache.Source {
	return func(ctx context.Context, at graph.Clock, q query.Query) (answer *graph.Graph, err error) {
		view := t.repo.Latest().At(at)
		err = view.ReadIndex(func(index *repo.Index) error {
			r := &reader{ctx: ctx, view: &view, index: index, budget: budget}
			root, err := r.root()
			if err == nil {
				answer, err = r.answer(root, q)
			}
			return err
		})
		return answer, err
	}
}
