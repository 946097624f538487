package live

import (
	"context"
	"slices"
	"sync"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Store is the tree that a hub serves. It is an interface because this package
// imports nothing from the server.
type Store interface {
	// Latest returns the view after the last durable commit. A restore may give
	// it another history, which Past and Checksum then speak of.
	Latest() *cache.View
	// Past returns a view of an earlier clock. Its reads fail once they have
	// together looked at more than about budget nodes.
	Past(at graph.Clock, budget int) *cache.View
	// Checksum identifies the history up to a clock.
	Checksum(at graph.Clock) (uint64, error)
	// Write queues a write. Writes are committed in the order of the calls.
	Write(ctx context.Context, w graph.Write) Commit
	// WriteOnce is Write for one that has a single effect and answer however often
	// it comes. Admit is called in the write's turn, and its error is that answer.
	WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) Commit
	// Settled returns the Seq of a client's last write that a view reflects.
	Settled(ctx context.Context, view *cache.View, client string) (uint64, error)
}

// Commit is a write that has been queued.
type Commit interface {
	// Done is closed once Wait would not block.
	Done() <-chan struct{}
	// Wait returns the clock of the write, which Latest has then reached.
	Wait() (graph.Clock, error)
}

// Hub holds the subscriptions to one store.
type Hub struct {
	// MaxWatches, if set before any session is opened, bounds the watches of each.
	MaxWatches int
	// Await, if set by then too, returns once the store has reached a clock or is sure that
	// its history has not. A session asks it before it judges a token.
	Await func(context.Context, graph.Clock) error

	lanes    lanes
	couriers couriers
	admitted map[string]bool // the costly queries, if this hub is a lane
	tally    *tally          // shared with the lanes

	store   Store
	ctx     context.Context
	stop    context.CancelFunc
	stopped chan struct{}

	// mu guards the rest, every subscription, and the watches' links to them.
	// Whenever it is free, all subscriptions are at the clock of view.
	mu            sync.Mutex
	view          *cache.View
	token         wire.ResumeToken // of view, or empty if not needed yet
	subscriptions map[string]*subscription
	index         site
	probes        uint64 // how many there have been
}

// NewHub starts to follow a store.
func NewHub(store Store) *Hub {
	h := newHub(store, nil, new(tally))
	h.lanes.open = map[string]*lane{}
	return h
}

func newHub(store Store, admitted map[string]bool, tally *tally) *Hub {
	h := &Hub{store: store, admitted: admitted, tally: tally, stopped: make(chan struct{}), view: store.Latest(), subscriptions: map[string]*subscription{}}
	h.ctx, h.stop = context.WithCancel(context.Background())
	go h.follow()
	return h
}

// Close stops the hub. Its sessions must have been closed.
func (h *Hub) Close() {
	h.stop()
	<-h.stopped
}

func (h *Hub) follow() {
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

// advance brings every subscription to the latest clock, in one step however
// many commits that takes in.
func (h *Hub) advance() {
	latest := h.store.Latest()
	if latest == h.view {
		return
	}
	if latest.History() != h.view.History() {
		for _, sub := range h.subscriptions {
			sub.retire()
			sub.announce(sub.version) // so that its sessions find out
		}
	}
	earlier := h.view
	h.view = latest
	h.token = ""
	if len(h.subscriptions) == 0 {
		return
	}
	change, unsaid := h.since(earlier, slices.ContainsFunc(latest.DerivedKeys(), h.index.has))
	for _, k := range unsaid {
		for sub := range h.hits(graph.New(graph.Absent(k, 0))) {
			sub.reread(nil)
		}
	}
	for sub, hits := range h.hits(change) {
		sub.refresh(change, hits)
	}
}

// since returns the change from an earlier view to the hub's, and the top-level keys
// that it leaves out. That to the derived keys is worked out only on demand.
func (h *Hub) since(earlier *cache.View, derived bool) (change *graph.Graph, unsaid []string) {
	change, unsaid = h.view.Since(earlier), h.view.Unsaid(earlier)
	if !derived || earlier == h.view {
		return change, unsaid
	}
	ctx, cancel := h.allowance(h.admitted != nil)
	defer cancel()
	more, err := h.view.Derived(ctx, earlier)
	if err != nil {
		// Too much has been written to follow, so it is for the watchers to read again.
		return change, append(unsaid, h.view.DerivedKeys()...)
	}
	change.Put(more)
	return change, unsaid
}

// hits returns the subscriptions that a change touches, and where.
func (h *Hub) hits(change *graph.Graph) map[*subscription][]hit {
	hits := map[*subscription][]hit{}
	h.index.match(change, func(p *probe, n graph.Node) { hits[p.sub] = append(hits[p.sub], hit{p, n}) })
	return hits
}

// join adds w to the subscription for its query, if there is one, and returns
// that subscription's version.
func (h *Hub) join(w *watch) *version {
	w.sub = h.subscriptions[w.key]
	if w.sub == nil {
		return nil
	}
	w.position, w.sub.watches = len(w.sub.watches), append(w.sub.watches, w)
	h.tally.watches.Add(1)
	return w.sub.version
}

// subscribe makes w live. It was sent answer, which was read from an earlier
// view so that the hub did not have to wait for it.
func (h *Hub) subscribe(w *watch, view *cache.View, answer, inputs *graph.Graph) {
	w.sent = newVersion(cache.NewResult(w.query, answer))
	if answer.Size()+inputs.Size() > costlyBytes && !w.costly {
		w.costly = true
		w.session.misplaced = true
		w.session.Wake()
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if view.History() != h.view.History() {
		w.session.Wake() // to start again
		return
	}
	if h.join(w) == nil {
		sub := &subscription{hub: h, key: w.key, query: w.query, viewer: w.viewer, costly: w.costly, version: w.sent}
		h.subscriptions[w.key] = sub
		h.tally.subscriptions.Add(1)
		h.join(w)
		if view == h.view {
			sub.adopt(answer, inputs)
			return
		}
		var current *graph.Graph // without which all is read again
		if change, unsaid := h.since(view, view.HasDerived(answer)); len(unsaid) == 0 {
			current = answer.Snapshot()
			current.Update(change)
		}
		sub.reread(current)
	}
	if w.sub.version != w.sent {
		w.wake()
	}
}

// leave ends w, and its subscription if it was the last watch.
func (h *Hub) leave(w *watch) {
	if sub := w.sub; sub != nil {
		w.sub = nil
		h.tally.watches.Add(-1)
		last := len(sub.watches) - 1
		sub.watches[w.position] = sub.watches[last]
		sub.watches[w.position].position = w.position
		sub.watches[last], sub.watches = nil, sub.watches[:last]
		if last == 0 {
			sub.retire()
		}
	}
}

// allowance returns the context for one piece of work under the hub's lock.
func (h *Hub) allowance(costly bool) (context.Context, context.CancelFunc) {
	if costly {
		return h.ctx, func() {}
	}
	return context.WithTimeout(h.ctx, costlyTime)
}
