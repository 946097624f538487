package client

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Read returns the data that T and the options select.
func Read[T any](ctx context.Context, c *Client, options ...Option) (Result[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return Result[T]{}, err
	}
	answer, clock, err := c.read(ctx, &s)
	if err != nil {
		return Result[T]{}, err
	}
	return decode[T](&s, answer, clock)
}

func (c *Client) read(ctx context.Context, s *selection) (*graph.Graph, graph.Clock, error) {
	q := s.plain
	c.mu.Lock()
	current, clock, resets, past, closed := c.watched(), c.clock, c.resets, c.past, c.closed
	c.mu.Unlock()
	if closed {
		return nil, 0, ErrClosed
	}

	known, unknown, err := current.Get(q)
	if s.notBefore != nil && err == nil {
		recent, live := s.fromRoot.NotBefore(*s.notBefore), known.Stamp(clock)
		// The watches come first, since the cache may have no room for what they hold.
		if known, unknown, err = live.Get(recent); len(unknown) > 0 {
			known, unknown, _, err = past.With(live).Get(recent)
		}
	}
	if err != nil || known.Empty() || unknown.Check() != nil {
		// A cycle among old links may be none on the server, and the rest of a
		// query can be too deep to send once it starts at a link's target.
		return c.fetch(ctx, q)
	}
	if len(unknown) > 0 {
		a, err := c.call(ctx, &call{partial: s.notBefore == nil}, wire.Request{Op: wire.OpRead, Query: unknown.Plain()})
		if _, isRefusal := errors.AsType[*wire.Error](err); err != nil && !isRefusal {
			return nil, 0, err
		}
		if clock = a.clock; err != nil || a.Result == nil || a.resets != resets {
			return c.fetch(ctx, q)
		}
		more := c.remember(a)
		if s.notBefore == nil {
			// The watches as they were at the answer, so that all is at one clock.
			known, more = a.current, a.Result.Graph
		}
		known.Put(more)
		if known, unknown, err = known.Get(q); err != nil || len(unknown) > 0 {
			// A window or a link moved while the request was on its way.
			return c.fetch(ctx, q)
		}
	}
	if s.notBefore != nil {
		clock = oldest(known, clock)
	}
	return known, clock, nil
}

// fetch asks the server for all of q.
func (c *Client) fetch(ctx context.Context, q query.Query) (*graph.Graph, graph.Clock, error) {
	a, err := c.call(ctx, &call{}, wire.Request{Op: wire.OpRead, Query: q})
	if err == nil && a.Result == nil {
		err = errors.New("the server's answer has no result")
	}
	if err != nil {
		return nil, 0, err
	}
	return c.remember(a), a.clock, nil
}

// remember caches the result of a read, and returns it with its clock.
func (c *Client) remember(a answer) *graph.Graph {
	stamped := a.Result.Graph.Stamp(a.clock)
	c.mu.Lock()
	defer c.mu.Unlock()
	if a.resets == c.resets {
		c.past = c.past.With(stamped)
	}
	return stamped
}

func oldest(g *graph.Graph, clock graph.Clock) graph.Clock {
	for n := range g.Nodes() {
		clock = oldest(n.Children, min(clock, n.Clock))
	}
	return clock
}
