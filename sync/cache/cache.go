package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Source answers a query as of a clock, with every node at clock zero. It need
// not follow links: it is asked for their targets if they are not cached.
type Source func(ctx context.Context, at graph.Clock, q query.Query) (*graph.Graph, error)

// Cache is a bounded copy of the parts of a source that have been read.
type Cache struct {
	// Derive returns the change to the source's DerivedKeys between two clocks. These
	// are top-level keys that start with $ and that the source's commits leave out.
	// They are not cached, so only their readers pay for them. Both fields are
	// optional, and must be set before any use.
	Derive      func(ctx context.Context, from, to graph.Clock) (*graph.Graph, error)
	DerivedKeys []string

	// Limits and Lookups may be set before any use.
	Limits  Limits
	Lookups *Lookups

	source      Source
	history     uint64
	passThrough bool       // reads are not cached; see View.Through
	mu          sync.Mutex // orders commits and fills
	latest      atomic.Pointer[View]
}

// View is the source as of one clock.
type View struct {
	cache *Cache
	step  *step
	held  atomic.Pointer[Bounded]
}

// A step is one call to Advance, which may stand for several commits. The steps form a list that
// points from old to new. A step can therefore be
// freed as soon as neither its view nor an earlier one is in use.
type step struct {
	clock      graph.Clock
	change     *graph.Graph
	unsaid     []string // see Cache.Advance
	next       atomic.Pointer[step]
	superseded chan struct{}
}

var lastHistory atomic.Uint64

// New returns an empty cache, of at most about limit bytes, for a source whose
// current clock is at.
func New(source Source, at graph.Clock, limit int) *Cache {
	c := &Cache{source: source, history: lastHistory.Add(1)}
	c.latest.Store(c.newView(at, nil, NewBounded(limit)))
	return c
}

func (c *Cache) newView(clock graph.Clock, change *graph.Graph, held Bounded) *View {
	v := &View{cache: c, step: &step{clock: clock, change: change, superseded: make(chan struct{})}}
	v.held.Store(&held)
	return v
}

// Latest returns the view after the last commit.
func (c *Cache) Latest() *View { return c.latest.Load() }

// Advance tells the cache of a commit. The source must already be able to answer at
// its clock.
//
// The change is at clock zero, and must not be altered afterwards. It holds the whole
// of each branch that the commit creates or replaces, and only the changed keys of
// other branches. Unsaid lists the top-level keys whose changes were too large to
// include. If there are any, the cache is emptied.
func (c *Cache) Advance(clock graph.Clock, change *graph.Graph, unsaid ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.Latest()
	held := *last.held.Load()
	if len(unsaid) > 0 {
		held = held.Emptied()
	}
	next := c.newView(clock, change, held.updated(change))
	next.step.unsaid = unsaid
	last.step.next.Store(next.step)
	c.latest.Store(next)
	close(last.step.superseded)
}

// Retire marks the latest view as superseded. Call it when the source has been
// replaced by one with a different history, which needs a new cache.
func (c *Cache) Retire() { close(c.Latest().step.superseded) }

// History identifies v's cache, and is never zero. Since works only on two views
// with the same History.
func (v *View) History() uint64 { return v.cache.history }

// Clock returns the clock that v answers for.
func (v *View) Clock() graph.Clock { return v.step.clock }

// Size estimates the bytes that v holds.
func (v *View) Size() int { return v.held.Load().Size() }

// Superseded returns a channel that is closed once there is a later view.
func (v *View) Superseded() <-chan struct{} { return v.step.superseded }

// Since returns everything that changed between an earlier view and v, as one change.
// It leaves out the keys that Unsaid returns.
func (v *View) Since(earlier *View) *graph.Graph {
	changes := new(graph.Graph)
	for c := earlier.step; c != v.step; {
		c = c.next.Load()
		if changes.Empty() {
			changes = c.change.Snapshot()
		} else {
			changes.Put(c.change)
		}
	}
	unsaid := v.Unsaid(earlier)
	if len(unsaid) == 0 {
		return changes
	}
	filtered := new(graph.Graph)
	for n := range changes.Nodes() {
		if !slices.Contains(unsaid, n.Key) {
			filtered.PutAt(nil, n)
		}
	}
	return filtered
}

// Unsaid returns the top-level keys that have changed since an earlier view in ways
// that were not passed to [Cache.Advance].
func (v *View) Unsaid(earlier *View) (keys []string) {
	for c := earlier.step; c != v.step; {
		c = c.next.Load()
		keys = append(keys, c.unsaid...)
	}
	return keys
}

// Derived returns what [Cache.Derive] adds to Since.
func (v *View) Derived(ctx context.Context, earlier *View) (*graph.Graph, error) {
	if v.cache.Derive == nil {
		return nil, nil
	}
	return v.cache.Derive(ctx, earlier.Clock(), v.Clock())
}

// DerivedKeys returns the cache's DerivedKeys.
func (v *View) DerivedKeys() []string { return v.cache.DerivedKeys }

// HasDerived reports whether g has a branch at any of the cache's DerivedKeys.
func (v *View) HasDerived(g *graph.Graph) bool {
	return slices.ContainsFunc(v.cache.DerivedKeys, func(k string) bool { return g.Lookup(k).Kind == graph.KindBranch })
}

// Through returns a view of another source, with v's clock and limits. It caches nothing.
func (v *View) Through(source Source) *View {
	c := &Cache{source: source, Limits: v.cache.Limits, passThrough: true}
	return c.newView(v.Clock(), nil, Bounded{})
}
