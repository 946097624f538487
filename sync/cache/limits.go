package cache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Limits bound one read. Zero is no limit, beyond those of package graph.
type Limits struct {
	// Depth is how deep a query may nest, and Hops how many links it may follow
	// in a row.
	Depth, Hops int
	// Nodes is how many present keys an answer may have.
	Nodes int
	Time  time.Duration
}

// CheckDepth returns an error if a query, as it was asked, nests beyond the limit.
func (v *View) CheckDepth(q query.Query) error {
	if most := v.cache.Limits.Depth; most > 0 && deeper(q, most) {
		return fmt.Errorf("%w: it is nested more than %d deep", query.ErrInvalid, most)
	}
	return nil
}

func deeper(q query.Query, depth int) bool {
	for i := range q {
		if depth == 0 || deeper(q[i].Children, depth-1) {
			return true
		}
	}
	return false
}

// checkSize returns an error if an answer has more nodes than the limit.
func (v *View) checkSize(answer *graph.Graph) error {
	if most := v.cache.Limits.Nodes; most > 0 && answer.Exceeds(most) {
		return graph.TooLarge(most)
	}
	return nil
}

// A reading is one read and what it may still spend. It asks for the time only
// when it has worked for a while, so a small read never does.
type reading struct {
	*View
	ctx      context.Context
	deadline time.Time
	shallow  bool
}

func (r *reading) budget() graph.Budget {
	return graph.Budget{Hops: r.cache.Limits.Hops, Shallow: r.shallow, Poll: r.poll}
}

func (r *reading) poll() error {
	switch limit := r.cache.Limits.Time; {
	case limit == 0 || r.shallow:
	case r.deadline.IsZero():
		r.deadline = time.Now().Add(limit)
	case time.Now().After(r.deadline):
		return &wire.Error{Code: wire.Timeout, Message: fmt.Sprintf("the read took more than %v; ask for less at a time", limit)}
	}
	return r.ctx.Err()
}

func (r *reading) fetch(q query.Query) (*graph.Graph, error) {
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
		err = cmp.Or(r.poll(), err)
	}
	return fetched, err
}
