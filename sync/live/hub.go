package live

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Store is the tree that a hub serves. It is an interface because this package
// imports nothing from the server.
type Store interface {
	// Latest returns the view after the last durable commit. A restore may give it another
	// history. Past and Checksum are always about the history of the latest view.
	Latest() *cache.View
	// Past returns a view of an earlier clock. Its reads fail once they have
	// together looked at more than about budget nodes.
	Past(at graph.Clock, budget int) *cache.View
	// Checksum identifies the history up to a clock.
	Checksum(at graph.Clock) (uint64, error)

	// The remaining methods are used only by a hub that has been given no [Writer], and so not in the
	// server. Their context is bound to the session's viewer.

	// Write queues a write. Writes are committed in the order of the calls.
	Write(ctx context.Context, w graph.Write) Commit
	// WriteOnce is Write for a write that has one effect and one answer however often
	// it comes. Admit is called in the write's turn, and an error from it is that answer.
	WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) Commit
	// Settled returns the Seq of a client's last write that a view reflects.
	Settled(ctx context.Context, view *cache.View, client string) (uint64, error)
}

// Hub holds the subscriptions to one store. Set its fields before any session is opened.
type Hub struct {
	// MaxWatches, unless zero, bounds the watches of each session.
	MaxWatches int
	// Await, unless nil, returns once the store has reached a clock, or is sure that its history
	// has no such clock. A session calls it before it judges a resume token.
	Await func(context.Context, graph.Clock) error
	// Writer carries out writes. The server sets it to a write.SessionWriter. By default it calls
	// the store.
	Writer Writer

	store   Store
	senders senderPool
	// counts is shared with the hub's lanes.
	counts *counts
	lanes  lanes
	isLane bool

	ctx     context.Context
	stop    context.CancelFunc
	stopped chan struct{}

	// mu guards the remaining fields, every subscription, and the watches' links to those.
	// Whenever it is free, all subscriptions are at the clock of view.
	mu   sync.Mutex
	view *cache.View
	// token is the unsealed resume token of view, or empty until a frame needs it.
	token wire.ResumeToken
	// subscriptions lists the subscriptions of each family, and members has their members by key.
	subscriptions map[family][]*subscription
	members       map[string]*member
	trie          trieNode
	// probesMade counts all probes that the hub has ever made.
	probesMade uint64
	// isParallel is set while several goroutines refresh subscriptions for the holder of mu. They
	// take turns by sharedMu (parallel.go).
	isParallel bool
	sharedMu   sync.Mutex
}

// NewHub starts to follow a store.
func NewHub(store Store) *Hub {
	h := newHub(store, false, new(counts))
	h.Writer = storeWriter{store}
	h.lanes.open = map[string]*lane{}
	return h
}

func newHub(store Store, isLane bool, counts *counts) *Hub {
	h := &Hub{
		store: store, isLane: isLane, counts: counts, stopped: make(chan struct{}),
		view: store.Latest(), subscriptions: map[family][]*subscription{}, members: map[string]*member{},
	}
	h.ctx, h.stop = context.WithCancel(context.Background())
	go h.followStore()
	return h
}

// Close stops the hub. Its sessions must have been closed.
func (h *Hub) Close() {
	h.stop()
	<-h.stopped
}

// followStore advances the hub whenever the store has a new view.
func (h *Hub) followStore() {
	defer close(h.stopped)
	for h.ctx.Err() == nil {
		h.mu.Lock()
		h.advance()
		superseded := h.view.Superseded()
		h.mu.Unlock()
		select {
		case <-superseded:
		case <-h.ctx.Done():
		}
	}
}

// advance brings every subscription to the store's latest view, in one step however many
// commits that takes in. It needs the hub's lock.
func (h *Hub) advance() {
	earlier, latest := h.view, h.store.Latest()
	if latest == earlier {
		return
	}
	if latest.History() != earlier.History() {
		// Each session finds the new history in its next frame, and starts its watches again.
		for _, sub := range slices.Concat(slices.Collect(maps.Values(h.subscriptions))...) {
			sub.retire()
			sub.markWatchesChanged()
		}
	}
	h.view = latest
	h.token = ""
	if len(h.subscriptions) == 0 {
		return
	}
	change, unsaid := h.changeSince(earlier, slices.ContainsFunc(latest.DerivedKeys(), h.trie.has))
	for _, k := range unsaid {
		// Deleting a key would hit every probe at or under it.
		for sub := range h.hits(graph.New(graph.Absent(k, 0))) {
			sub.reread(nil)
		}
	}
	h.refreshAll(change)
}

// changeSince returns the change from an earlier view to the hub's. It also returns the top-level
// keys that have changed without being in that change; whoever watches those must read again. The
// change to the derived keys, such as $primitives, is worked out only if withDerived is set.
func (h *Hub) changeSince(earlier *cache.View, withDerived bool) (change *graph.Graph, unsaid []string) {
	change, unsaid = h.view.Since(earlier), h.view.Unsaid(earlier)
	if !withDerived || earlier == h.view {
		return change, unsaid
	}
	ctx, cancel := h.workContext(h.isLane, 0)
	defer cancel()
	derived, err := h.view.Derived(ctx, earlier)
	if err != nil {
		// Too much has been written to work that change out in time.
		return change, append(unsaid, h.view.DerivedKeys()...)
	}
	change.Put(derived)
	return change, unsaid
}

// hits returns the subscriptions that a change touches, and where it touches them.
func (h *Hub) hits(change *graph.Graph) map[*subscription][]hit {
	hits := map[*subscription][]hit{}
	h.trie.match(change, func(p *probe, n graph.Node) { hits[p.sub] = append(hits[p.sub], hit{p, n}) })
	return hits
}

// workContext returns the context for one piece of work under the hub's lock, of which some time
// is already spent. Unless the work is known to be costly, it has a deadline, which is how costly
// work is found.
func (h *Hub) workContext(costly bool, spent time.Duration) (context.Context, context.CancelFunc) {
	if costly {
		return h.ctx, func() {}
	}
	return context.WithTimeout(h.ctx, costlyTime-spent)
}
