package tree

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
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
	refusal    atomic.Pointer[wire.Error]

	triggers    atomic.Pointer[[]trigger]
	validator   atomic.Pointer[func(Change) error]
	configuring sync.Mutex
	// Owned by the writer: the indexes that are wanted, and those that a log has.
	declared, catalog catalog
	catalogLog        repo.View
	// Also owned by the writer: the change of the group that has just reached the disk.
	durable durableChange

	chores  chan struct{} // wakes the goroutine that does them
	stop    context.CancelFunc
	stopped chan struct{}
}

// A history is the log since it was last erased, and the cache of its tree.
type history struct {
	tree  *Tree
	log   repo.View
	cache *cache.Cache
}

// follow starts on the repository's present log.
func (t *Tree) follow() {
	h := &history{tree: t, log: t.repo.Latest()}
	h.cache = cache.New(h.source(nil), h.log.Clock(), t.cacheBytes)
	h.cache.DerivedKeys = []string{primitivesKey, typesKey}
	h.cache.Derive = h.mirrored
	h.cache.Limits = t.limits.Load().Limits
	h.cache.Lookups = &t.lookups
	if old := t.current.Swap(h); old != nil {
		old.cache.Retire()
	}
}

// Open opens the data folder dir, creating it if there is none. Half of
// o.CacheBytes (256 MiB if zero) goes to the tree's cache and half to the
// repository's. The tree sets o.Committed.
func Open(dir string, o repo.Options) (*Tree, error) {
	t := &Tree{log: cmp.Or(o.Logger, slog.Default()), durable: durableChange{nodes: new(graph.Graph)}, chores: make(chan struct{}, 1), stopped: make(chan struct{})}
	o.CacheBytes = max(1, cmp.Or(o.CacheBytes, 256<<20)/2)
	o.Committed = func(clock graph.Clock, _ []any) { t.publish(clock) }
	var err error
	t.repo, err = repo.Open(dir, o)
	if err != nil {
		return nil, err
	}
	t.cacheBytes = int(min(o.CacheBytes, math.MaxInt))
	t.limits.Store(new(Limits))
	t.follow()
	t.Limit(Limits{})
	ctx, stop := context.WithCancel(context.Background())
	t.stop = stop
	go t.doChores(ctx)
	return t, nil
}

// Close finishes the writes that were submitted and releases the folder. All
// reads must have ended.
func (t *Tree) Close() error {
	t.stop()
	<-t.stopped
	return t.repo.Close()
}

// A durableChange is what the commits of one group have changed.
type durableChange struct {
	nodes *graph.Graph
	// finished names the indexes that have become complete.
	finished []string
}

// noteDurable takes in one commit of a group that is on disk.
func (t *Tree) noteDurable(change *graph.Graph, finished []string, needsMaintenance bool) {
	t.durable.nodes.Put(change)
	t.durable.finished = append(t.durable.finished, finished...)
	if needsMaintenance {
		t.wakeChores()
	}
}

// publish makes a group that is on disk visible to reads and watches.
func (t *Tree) publish(clock graph.Clock) {
	change := t.durable
	t.durable = durableChange{nodes: new(graph.Graph)}
	if h := t.current.Load(); h.log.SameLog(t.repo.Latest()) {
		h.cache.Advance(clock, change.nodes, change.finished...)
	} else {
		t.follow()
	}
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

// Write queues a write. Its errors map to codes through [wire.ErrorOf].
func (t *Tree) Write(ctx context.Context, w graph.Write) live.Commit {
	err := w.Check() // here, to spare the one writer
	return t.Update(ctx, func(x *Txn) error {
		if err != nil {
			return err
		}
		return x.writeAs(AuthorOf(ctx), w)
	})
}

// Update is Write for a change that depends on what it reads in its own commit.
func (t *Tree) Update(ctx context.Context, write func(*Txn) error) live.Commit {
	if refusal := t.refusal.Load(); refusal != nil {
		write = func(*Txn) error { return refusal }
	}
	return writeCommit{t.Submit(ctx, write)}
}

// RefuseWrites makes Write fail as unavailable for a reason, or work again for nil.
func (t *Tree) RefuseWrites(reason error) {
	var refusal *wire.Error
	if reason != nil {
		refusal = &wire.Error{Code: wire.Unavailable, Message: reason.Error()}
	}
	t.refusal.Store(refusal)
}

// Refusal returns the reason that RefuseWrites has given, or nil.
func (t *Tree) Refusal() *wire.Error { return t.refusal.Load() }

type writeCommit struct{ *repo.Commit }

func (c writeCommit) Wait() (graph.Clock, error) {
	clock, err := c.Commit.Wait()
	if errors.Is(err, repo.ErrClosed) || errors.Is(err, repo.ErrFailed) || errors.Is(err, repo.ErrFollowing) || errors.Is(err, repo.ErrUnconfirmed) {
		err = &wire.Error{Code: wire.Unavailable, Message: err.Error()}
	}
	return clock, err
}

// Latest returns the tree after the last commit that is on disk.
func (t *Tree) Latest() *cache.View { return t.current.Load().cache.Latest() }

// Past returns the tree at a clock that is not after the latest. Reads of it
// fail once they have together looked at more than budget index entries.
func (t *Tree) Past(at graph.Clock, budget int) *cache.View {
	return t.current.Load().past(at, &budget)
}

// AsOf returns the tree after the last commit that ended at or before a clock.
func (t *Tree) AsOf(clock graph.Clock) (*cache.View, error) {
	h := t.current.Load()
	latest := h.cache.Latest()
	if clock > latest.Clock() {
		return nil, wire.BadRequest.Errorf("clock %d is in the future: the tree is at %d", clock, latest.Clock())
	}
	settled, err := h.log.Latest().At(clock).Settled()
	if err != nil || settled.Clock() == latest.Clock() {
		return latest, err
	}
	return h.past(settled.Clock(), nil), nil
}

// Checksum identifies the history up to a clock.
func (t *Tree) Checksum(at graph.Clock) (uint64, error) {
	return t.current.Load().log.Latest().At(at).Checksum()
}

// Snapshot returns the primitives at the clock of Latest.
func (t *Tree) Snapshot() *Snapshot {
	h := t.current.Load()
	clock := h.cache.Latest().Clock()
	return &Snapshot{view: new(h.log.Latest().At(clock))}
}

func (h *history) past(at graph.Clock, budget *int) *cache.View {
	uncached := cache.New(h.source(budget), at, 0)
	uncached.Limits = h.tree.limits.Load().Limits
	return uncached.Latest()
}

// source reads from the index. A nil budget is no limit.
func (h *history) source(budget *int) cache.Source {
	return func(ctx context.Context, at graph.Clock, q query.Query) (found *graph.Graph, err error) {
		view := h.log.Latest().At(at)
		err = view.ReadIndex(func(index *repo.Index) error {
			r := &reader{ctx: ctx, view: &view, index: index, budget: budget, nodes: h.tree.limits.Load().Nodes}
			var m *mirror
			root := rootBranch{storedBranch{reader: r}, func() *mirror {
				if m == nil {
					m = newMirror(view, r.step)
				}
				return m
			}}
			root.id, err = r.root()
			if err == nil {
				found, err = answer(root, q)
			}
			if m != nil {
				return errors.Join(err, m.Close())
			}
			return err
		})
		return found, err
	}
}
