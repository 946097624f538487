package cache

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Shallow is Read for the server's own look-ups. It follows no links, and ignores the
// limits on size and time. Only ctx can end it early.
func (v *View) Shallow(ctx context.Context, q query.Query) (*graph.Graph, error) {
	r := &reader{View: v, ctx: ctx, shallow: true}
	return r.read(nil, q)
}

// Read returns the whole answer to q, whose clocks must be zero. It looks first
// in have, which is nil or true at v's clock, then in the cache, and asks the
// source for the rest.
func (v *View) Read(ctx context.Context, have *graph.Graph, q query.Query) (*graph.Graph, error) {
	r := &reader{View: v, ctx: ctx}
	known, err := r.read(have, q)
	if err != nil {
		return nil, err
	}
	if err := v.checkSize(known); err != nil {
		return nil, err
	}
	return known, nil
}

// A reader is the state of one read.
type reader struct {
	*View
	ctx context.Context
	// deadline is set by the first poll, so a small read that hits the cache never
	// reads the system's clock.
	deadline time.Time
	shallow  bool
}

// read works in rounds, because the source need not follow links. Each round looks up
// what is still unknown, and then reads q again from all that has been found. That may
// reveal links whose targets the next round has to look up.
func (r *reader) read(have *graph.Graph, q query.Query) (known *graph.Graph, err error) {
	unknown := q
	if !have.Empty() || len(q) == 0 {
		known, unknown, err = have.GetWithin(q, r.budget())
		if err != nil {
			return nil, err
		}
	}
	for len(unknown) > 0 {
		found, hit, err := r.lookUp(unknown)
		if err != nil {
			return nil, err
		}
		if hit && known == nil {
			return found, nil // The cache has answered q itself.
		}
		found.Put(known)
		asked := unknown
		known, unknown, err = found.GetWithin(q, r.budget())
		if err != nil {
			return nil, err
		}
		if reflect.DeepEqual(unknown, asked) {
			return nil, fmt.Errorf("the source has no answer to %.200s", unknown)
		}
	}
	return known, nil
}

// lookUp answers q from the cache and the source. Hit reports that the cache had the
// whole answer. Otherwise the targets of links may be missing.
func (r *reader) lookUp(q query.Query) (_ *graph.Graph, hit bool, _ error) {
	known, unknown, aging, err := r.held.Load().get(q, r.budget())
	if err != nil {
		return nil, false, err
	}
	hit = len(unknown) == 0
	r.cache.Lookups.count(hit)
	if !hit {
		fetched, err := r.fetch(unknown)
		if err != nil {
			return nil, false, err
		}
		known.Put(fetched)
	}
	if (aging || !hit) && !r.cache.passThrough {
		r.store(known.Snapshot())
	}
	return known, hit, nil
}

func (r *reader) budget() graph.Budget {
	return graph.Budget{Hops: r.cache.Limits.Hops, Shallow: r.shallow, Poll: r.poll}
}

// poll returns an error if the read has run out of time or has been canceled.
func (r *reader) poll() error {
	switch limit := r.cache.Limits.Time; {
	case limit == 0 || r.shallow:
	case r.deadline.IsZero():
		r.deadline = time.Now().Add(limit)
	case time.Now().After(r.deadline):
		return &wire.Error{Code: wire.Timeout, Message: fmt.Sprintf("the read took more than %v; ask for less at a time", limit)}
	}
	return r.ctx.Err()
}

// fetch asks the source, within the read's deadline.
func (r *reader) fetch(q query.Query) (*graph.Graph, error) {
	if err := r.poll(); err != nil {
		return nil, err
	}
	ctx := r.ctx
	if !r.deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, r.deadline)
		defer cancel()
	}
	fetched, err := r.cache.source(ctx, r.Clock(), q)
	if errors.Is(err, context.DeadlineExceeded) {
		// The error from poll names the limit, if that is what ended the read.
		if cause := r.poll(); cause != nil {
			return nil, cause
		}
	}
	return fetched, err
}

// maxLockedFill is the size, in bytes, of the largest fill that is merged into the
// cache under its lock.
const maxLockedFill = 256 << 10

// store adds a fill, which is an answer at v's clock, to v and to the latest view.
//
// Commits may have landed while the source was being read. The cache did not know the
// fill's keys then, and so ignored changes to them. The fill is therefore brought up
// to date in two steps: to a recent view without the lock, and from there to the latest
// view under the lock. It cannot be brought past a commit with unsaid keys, and then
// stays out of the latest view.
//
// Commits wait for the lock, so a large fill is merged without it, into the recent
// view's graph. The result replaces the latest view's graph, which drops any fills that
// were stored in the meantime.
func (v *View) store(fill *graph.Graph) {
	if v.HasDerived(fill) {
		// A top-level range leaves out the keys that start with $. This query follows
		// no links, so Get cannot fail.
		fill, _, _ = fill.Get(query.All().Of())
	}
	c := v.cache
	recent := c.Latest()
	current := fill.Snapshot()
	current.Update(recent.Since(v))
	var merged *Bounded
	if fill.Size() > maxLockedFill {
		merged = new(recent.held.Load().With(current))
	}
	if recent != v {
		v.held.Store(new(v.held.Load().With(fill)))
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	latest := c.Latest()
	if len(latest.Unsaid(v)) > 0 {
		return
	}
	change := latest.Since(recent)
	if merged != nil {
		latest.held.Store(new(merged.updated(change)))
		return
	}
	current.Update(change)
	latest.held.Store(new(latest.held.Load().With(current)))
}
