package cache

import (
	"context"
	"fmt"
	"reflect"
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
	// Derive, if set before any use, returns the change between two clocks to the
	// source's DerivedKeys: top-level keys that start with $, and that its commits
	// leave out. They are not cached, so only those who ask pay for them.
	Derive      func(ctx context.Context, from, to graph.Clock) (*graph.Graph, error)
	DerivedKeys []string

	// Limits and Lookups may be set before any use.
	Limits  Limits
	Lookups *Lookups

	source  Source
	history uint64
	passing bool       // it keeps nothing
	mu      sync.Mutex // orders commits and fills
	latest  atomic.Pointer[View]
}

// View is the source as of one clock.
type View struct {
	cache  *Cache
	commit *commit
	held   atomic.Pointer[Bounded]
}

// Commits form a list from old to new, so each is freed as soon as no view
// from before it is in use.
type commit struct {
	clock      graph.Clock
	change     *graph.Graph
	unsaid     []string
	next       atomic.Pointer[commit]
	superseded chan struct{}
}

var histories atomic.Uint64

// New returns an empty cache, of at most about limit bytes, for a source that
// stands at a clock.
func New(source Source, at graph.Clock, limit int) *Cache {
	c := &Cache{source: source, history: histories.Add(1)}
	c.latest.Store(c.view(at, nil, NewBounded(limit)))
	return c
}

func (c *Cache) view(clock graph.Clock, change *graph.Graph, held Bounded) *View {
	v := &View{cache: c, commit: &commit{clock: clock, change: change, superseded: make(chan struct{})}}
	v.held.Store(&held)
	return v
}

// Latest returns the view after the last commit.
func (c *Cache) Latest() *View { return c.latest.Load() }

// Advance tells the cache of a commit, which the source can already answer for.
// The change, at clock zero, must not be altered afterwards. A branch that it
// creates or replaces is in it completely; one that it passes through is not.
// Unsaid are top-level keys that have changed in ways too large to put into it.
func (c *Cache) Advance(clock graph.Clock, change *graph.Graph, unsaid ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.Latest()
	held := *last.held.Load()
	if len(unsaid) > 0 {
		held = held.Emptied()
	}
	next := c.view(clock, change, held.updated(change))
	next.commit.unsaid = unsaid
	last.commit.next.Store(next.commit)
	c.latest.Store(next)
	close(last.commit.superseded)
}

// Retire tells the cache that its source has been replaced by one with another
// history, and another cache. Its latest view then counts as superseded.
func (c *Cache) Retire() { close(c.Latest().commit.superseded) }

// History is not zero, and is the same for the views of one cache, which Since
// requires.
func (v *View) History() uint64 { return v.cache.history }

// Clock returns the clock that v answers for.
func (v *View) Clock() graph.Clock { return v.commit.clock }

// Size estimates the bytes that v holds.
func (v *View) Size() int { return v.held.Load().Size() }

// Superseded is closed once there is a later view.
func (v *View) Superseded() <-chan struct{} { return v.commit.superseded }

// Since returns all that changed between an earlier view and v, as one change,
// but for the keys of Unsaid.
func (v *View) Since(earlier *View) *graph.Graph {
	changes := new(graph.Graph)
	for c := earlier.commit; c != v.commit; {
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
	said := new(graph.Graph)
	for n := range changes.Nodes() {
		if !slices.Contains(unsaid, n.Key) {
			said.PutAt(nil, n)
		}
	}
	return said
}

// Unsaid returns the top-level keys of which, since an earlier view, nothing is known.
func (v *View) Unsaid(earlier *View) (keys []string) {
	for c := earlier.commit; c != v.commit; {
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

// DerivedKeys returns those of the cache.
func (v *View) DerivedKeys() []string { return v.cache.DerivedKeys }

// HasDerived reports whether g has any of them.
func (v *View) HasDerived(g *graph.Graph) bool {
	return slices.ContainsFunc(v.cache.DerivedKeys, func(k string) bool { return g.Lookup(k).Kind == graph.KindBranch })
}

// Through returns a view at v's clock, and with its limits, of another source.
func (v *View) Through(source Source) *View {
	return (&Cache{source: source, Limits: v.cache.Limits, passing: true}).view(v.Clock(), nil, Bounded{})
}

// Shallow is Read for the server's own look-ups. It follows no links, and has no
// limit on its size or time but that of ctx.
func (v *View) Shallow(ctx context.Context, q query.Query) (*graph.Graph, error) {
	return (&reading{View: v, ctx: ctx, shallow: true}).read(nil, q)
}

// Read returns the whole answer to q, whose clocks must be zero. It looks first
// in have, which is nil or true at v's clock, then in the cache, and asks the
// source for the rest.
func (v *View) Read(ctx context.Context, have *graph.Graph, q query.Query) (*graph.Graph, error) {
	known, err := (&reading{View: v, ctx: ctx}).read(have, q)
	if err == nil {
		err = v.checkSize(known)
	}
	if err != nil {
		return nil, err
	}
	return known, nil
}

func (r *reading) read(have *graph.Graph, q query.Query) (known *graph.Graph, err error) {
	unknown := q
	if !have.Empty() || len(q) == 0 {
		known, unknown, err = have.GetWithin(q, r.budget())
	}
	for err == nil && len(unknown) > 0 {
		more, complete, err := r.find(unknown)
		if err != nil || complete && known == nil {
			return more, err
		}
		more.Put(known)
		asked := unknown
		known, unknown, err = more.GetWithin(q, r.budget())
		if err != nil {
			return nil, err
		}
		if reflect.DeepEqual(unknown, asked) {
			return nil, fmt.Errorf("the source has no answer to %.200s", unknown)
		}
	}
	return known, err
}

// find answers q, but may leave out the targets of links that were not cached.
func (r *reading) find(q query.Query) (_ *graph.Graph, complete bool, _ error) {
	known, unknown, aging, err := r.held.Load().get(q, r.budget())
	if err != nil {
		return nil, false, err
	}
	r.cache.Lookups.count(len(unknown) == 0)
	if len(unknown) > 0 {
		fetched, err := r.fetch(unknown)
		if err != nil {
			return nil, false, err
		}
		known.Put(fetched)
	}
	if (aging || len(unknown) > 0) && !r.cache.passing {
		r.keep(known.Snapshot())
	}
	return known, len(unknown) == 0, nil
}

// keep adds a fill to v and, brought up to date, to the latest view. Commits
// that landed while the source was being read would otherwise be lost.
func (v *View) keep(fill *graph.Graph) {
	if v.HasDerived(fill) {
		fill, _, _ = fill.Get(query.All().Of()) // it follows no link, so it cannot fail
	}
	c, at := v.cache, v.cache.Latest()
	current := fill.Snapshot()
	current.Update(at.Since(v))
	// Commits wait for the lock, so a large fill is merged without it, at the price
	// of the fills that land meanwhile.
	const small = 256 << 10
	var merged *Bounded
	if fill.Size() > small {
		merged = new(at.held.Load().With(current))
	}
	if at != v {
		v.held.Store(new(v.held.Load().With(fill)))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	latest := c.Latest()
	if len(latest.Unsaid(v)) > 0 {
		return
	}
	if change := latest.Since(at); merged != nil {
		latest.held.Store(new(merged.updated(change)))
	} else {
		current.Update(change)
		latest.held.Store(new(latest.held.Load().With(current)))
	}
}
