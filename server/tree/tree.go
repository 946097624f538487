package tree

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Tree is an open data folder.
type Tree struct {
	repo *repo.Repo
	log  *slog.Logger

	cacheBytes int
	lookups    cache.Lookups
	current    atomic.Pointer[history]
	limits     atomic.Pointer[Limits]
	// refusal is why the tree takes no writes, or nil.
	refusal atomic.Pointer[wire.Error]

	triggers       atomic.Pointer[[]trigger]
	addingTriggers sync.Mutex
	validator      atomic.Pointer[func(write.Change) error]

	// The repository's writer owns the fields of this group.
	// wantedIndexes are those of the last call to Declare.
	wantedIndexes index.Catalog
	// catalog caches the indexes that catalogLog has.
	catalog    index.Catalog
	catalogLog repo.View
	// durable collects the commits of the group that has just reached the disk.
	durable durableChange

	maintenanceDue     chan struct{}
	stopMaintenance    context.CancelFunc
	maintenanceStopped chan struct{}
}

// defaultCacheBytes is the size of the tree's cache and the repository's together.
const defaultCacheBytes = 256 << 20

// Open opens the data folder dir, creating it if there is none. Half of
// o.CacheBytes (256 MiB if zero) goes to the tree's cache and half to the
// repository's. The tree sets o.Committed.
func Open(dir string, o repo.Options) (*Tree, error) {
	o.CacheBytes = max(1, cmp.Or(o.CacheBytes, defaultCacheBytes)/2)
	t := &Tree{
		log:                cmp.Or(o.Logger, slog.Default()),
		cacheBytes:         int(min(o.CacheBytes, math.MaxInt)),
		durable:            durableChange{nodes: new(graph.Graph)},
		maintenanceDue:     make(chan struct{}, 1),
		maintenanceStopped: make(chan struct{}),
	}
	o.Committed = func(clock graph.Clock, _ []any) { t.makeVisible(clock) }
	var err error
	t.repo, err = repo.Open(dir, o)
	if err != nil {
		return nil, err
	}
	t.limits.Store(new(Limits))
	t.startHistory()
	t.Limit(Limits{})
	ctx, stop := context.WithCancel(context.Background())
	t.stopMaintenance = stop
	go t.runMaintenance(ctx)
	return t, nil
}

// Close finishes the writes that were submitted and releases the folder. All
// reads must have ended.
func (t *Tree) Close() error {
	t.stopMaintenance()
	<-t.maintenanceStopped
	return t.repo.Close()
}

// Submit queues a transaction, as [repo.Repo.Submit] does.
func (t *Tree) Submit(ctx context.Context, write func(*Txn) error) *repo.Commit {
	return t.SubmitAs(ctx, repo.Prompt, write)
}

// SubmitAs is Submit in any mode.
func (t *Tree) SubmitAs(ctx context.Context, mode repo.Mode, write func(*Txn) error) *repo.Commit {
	return t.repo.SubmitAs(ctx, mode, func(tx *repo.Tx) error {
		return tx.ReadIndex(func(index *repo.Index) error {
			x := t.newTxn(tx, index)
			if err := write(x); err != nil {
				return err
			}
			return x.finish()
		})
	})
}

// Update is Submit for a transaction that is refused, and whose errors map to codes, as
// those of [Tree.Write] do.
func (t *Tree) Update(ctx context.Context, write func(*Txn) error) live.Commit {
	if refusal := t.refusal.Load(); refusal != nil {
		write = func(*Txn) error { return refusal }
	}
	return writeCommit{t.Submit(ctx, write)}
}

// A writeCommit gives the repository's passing failures the code [wire.Unavailable].
type writeCommit struct{ *repo.Commit }

func (c writeCommit) Wait() (graph.Clock, error) {
	clock, err := c.Commit.Wait()
	if errors.Is(err, repo.ErrClosed) || errors.Is(err, repo.ErrFailed) || errors.Is(err, repo.ErrFollowing) || errors.Is(err, repo.ErrUnconfirmed) {
		err = &wire.Error{Code: wire.Unavailable, Message: err.Error()}
	}
	return clock, err
}

// RefuseWrites makes writes fail as unavailable for a reason, or work again if that is nil.
func (t *Tree) RefuseWrites(reason error) {
	var refusal *wire.Error
	if reason != nil {
		refusal = &wire.Error{Code: wire.Unavailable, Message: reason.Error()}
	}
	t.refusal.Store(refusal)
}

// Refusal returns the reason that RefuseWrites has given, or nil.
func (t *Tree) Refusal() *wire.Error { return t.refusal.Load() }

// Failure returns why the disk takes no more writes, or nil if it does.
func (t *Tree) Failure() error { return t.repo.Failure() }

// DiskBytes returns about how much of the disk the data takes.
func (t *Tree) DiskBytes() uint64 { return t.repo.DiskBytes() }

// Backup is [repo.Repo.Backup].
func (t *Tree) Backup(to io.Writer) error { return t.repo.Backup(to) }

// Observe sets the one observer of the tree's commits.
func (t *Tree) Observe(o repo.Observer) { t.repo.Observe(o) }

// Lookups returns the counts of hits and misses in the tree's cache since Open.
func (t *Tree) Lookups() *cache.Lookups { return &t.lookups }
