package client

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Read returns the data that T and the options select, with the client's pending
// writes applied.
func Read[T any](ctx context.Context, c *Client, options ...Option) (Result[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return Result[T]{}, err
	}
	seen, err := c.read(ctx, &s)
	if err != nil {
		return Result[T]{}, err
	}
	answer, status := seen.known, Status{Stale: seen.stale}
	if len(seen.pending) > 0 {
		answer = answer.Stamp(0)
		seen.watched.Put(answer)
		answer, status.Pending = overlay(answer, predict(seen.watched, seen.pending), s.plain)
	}
	return decode[T](&s, answer, seen.clock, status)
}

// A moment is the client's state after one frame.
type moment struct {
	clock  graph.Clock
	token  wire.ResumeToken
	resets int
	// watched is what the live watches held, and pending the writes that it lacks.
	watched *graph.Graph
	pending []*Pending
}

// now needs the client's lock. Uniting the watches is put off unless it is needed.
func (c *Client) now(watched bool) moment {
	m := moment{clock: c.clock, token: c.token, resets: c.resets, pending: c.queue.unsettled()}
	if watched || len(m.pending) > 0 {
		m.watched = c.watched()
	}
	return m
}

// A reading is the answer to a query, less the pending writes.
type reading struct {
	moment
	known *graph.Graph
	stale bool
}

func (c *Client) read(ctx context.Context, s *selection) (r reading, err error) {
	q := s.plain
	c.mu.Lock()
	r.moment = c.now(true)
	past, closed := c.past.Bounded, c.closed
	var held *graph.Graph
	if s.notBefore != nil {
		held = c.staleResults()
	}
	c.mu.Unlock()
	if closed {
		return r, ErrClosed
	}

	var unknown query.Query
	r.known, unknown, err = r.watched.Get(q)
	if s.notBefore != nil && err == nil {
		recent, live := s.fromRoot.NotBefore(*s.notBefore), r.known.Stamp(r.clock)
		// The watches come first, since the cache may have no room for what they hold.
		r.known, unknown, err = live.Get(recent)
		if len(unknown) > 0 {
			held.Put(live)
			r.known, unknown, _, err = withWatched(past, held).Get(recent)
			r.stale = true
		}
	}
	if err != nil || r.known.Empty() || unknown.Check() != nil {
		// A cycle among old links may be none on the server, and the rest of a
		// query can be too deep to send once it starts at a link's target.
		return c.fetch(ctx, q)
	}
	if len(unknown) > 0 {
		a, err := c.call(ctx, &call{partial: true}, wire.Request{Op: wire.OpRead, Query: unknown.Plain()})
		if _, isRefusal := errors.AsType[*wire.Error](err); err != nil && !isRefusal {
			return r, err
		}
		if err != nil || a.Result == nil || a.resets != r.resets {
			return c.fetch(ctx, q)
		}
		more := c.remember(a)
		r.moment = a.moment
		if s.notBefore == nil {
			// The watches as they were at the answer, so that all is at one clock.
			r.known = a.watched.Snapshot()
			more = a.Result.Graph
		}
		r.known.Put(more)
		r.known, unknown, err = r.known.Get(q)
		if err != nil || len(unknown) > 0 {
			// A window or a link moved while the request was on its way.
			return c.fetch(ctx, q)
		}
	}
	if s.notBefore != nil {
		r.clock, _ = clocks(r.known)
	}
	return r, nil
}

// staleResults unites the results of the watches that are not live, each with its
// clock. It needs the client's lock.
func (c *Client) staleResults() *graph.Graph {
	united := new(graph.Graph)
	for _, w := range c.watches {
		if w.started && !w.live && !w.void {
			answer, _ := w.result.Answer() // its watcher reports an error
			united.Put(answer.Stamp(w.clock))
		}
	}
	return united
}

// fetch asks the server for all of q.
func (c *Client) fetch(ctx context.Context, q query.Query) (reading, error) {
	a, err := c.call(ctx, &call{}, wire.Request{Op: wire.OpRead, Query: q})
	if err == nil && a.Result == nil {
		err = errors.New("the server's answer has no result")
	}
	if err != nil {
		return reading{}, err
	}
	return reading{moment: a.moment, known: c.remember(a)}, nil
}

// remember caches the result of a read, and returns it with its clock.
func (c *Client) remember(a answer) *graph.Graph {
	c.mu.Lock()
	defer c.mu.Unlock()
	if a.resets != c.resets {
		return a.Result.Graph.Stamp(a.clock)
	}
	c.unsaved = true
	return c.past.keep(a.Result.Graph, a.clock, a.token)
}
