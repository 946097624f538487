package client

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A read has up to three steps:
//
//  1. It takes what the client already has. That is the results of the live watches
//     and, with NotBefore, also any stale data that is recent enough.
//  2. It asks the server for the part that is missing. Without NotBefore, the result has
//     to be at one clock. So the read combines the reply with the live watches as they
//     were at the reply's frame, and not with what it took in step 1.
//  3. If those parts do not make a whole answer, it asks the server for the whole query.
//
// Read then applies the overlay.

// Read returns the data that T and the options select, with the client's pending
// writes applied.
func Read[T any](ctx context.Context, c *Client, options ...Option) (Result[T], error) {
	s, err := selectFor[T](options)
	if err != nil {
		return Result[T]{}, err
	}
	r, err := c.read(ctx, &s)
	if err != nil {
		return Result[T]{}, err
	}
	answer := r.known
	status := Status{Stale: r.stale}
	if len(r.unsettled) > 0 {
		answer = answer.Stamp(0)
		r.live.Put(answer)
		predicted := predict(r.live, r.unsettled)
		answer, status.Pending = overlay(answer, predicted, s.plain)
	}
	return decode[T](&s, answer, r.clock, status)
}

// A snapshot is the client's state after one frame.
type snapshot struct {
	clock      graph.Clock
	token      wire.ResumeToken
	generation int
	live       *graph.Graph // the union of the results of the live watches; may be nil
	unsettled  []*Pending   // the writes that the frame does not reflect
}

// takeSnapshot returns the client's state. The union of the live results may be costly
// to build, so the snapshot has it only if the caller or the overlay needs it. The
// caller holds c.mu.
func (c *Client) takeSnapshot(wantsLiveUnion bool) snapshot {
	s := snapshot{clock: c.clock, token: c.token, generation: c.generation, unsettled: c.queue.unsettled()}
	if wantsLiveUnion || len(s.unsettled) > 0 {
		s.live = c.liveResults()
	}
	return s
}

// A readResult is the answer to a query, without the overlay.
type readResult struct {
	snapshot
	known *graph.Graph
	stale bool
}

// errReadWhole says that a read cannot be put together from parts. It never reaches the
// application.
var errReadWhole = errors.New("the whole query has to be read from the server")

func (c *Client) read(ctx context.Context, s *selection) (readResult, error) {
	r, missing, err := c.readLocal(s)
	if err == nil && len(missing) > 0 {
		r, err = c.readMissing(ctx, s, r, missing)
	}
	if errors.Is(err, errReadWhole) {
		return c.readWhole(ctx, s.plain)
	}
	if err != nil {
		return readResult{}, err
	}
	if s.notBefore != nil {
		r.clock, _ = clockRange(r.known)
	}
	return r, nil
}

// readLocal returns what the client has of a selection, and the query for the rest.
func (c *Client) readLocal(s *selection) (r readResult, missing query.Query, err error) {
	c.mu.Lock()
	r.snapshot = c.takeSnapshot(true)
	cached := c.cache.Bounded
	closed := c.closed
	var watched *graph.Graph
	if s.notBefore != nil {
		watched = c.staleResults()
	}
	c.mu.Unlock()
	if closed {
		return r, nil, ErrClosed
	}

	r.known, missing, err = r.live.Get(s.plain)
	if s.notBefore != nil && err == nil {
		recent := s.fromRoot.NotBefore(*s.notBefore)
		// Try the live watches alone first. If they have it all, the result is not stale.
		live := r.known.Stamp(r.clock)
		r.known, missing, err = live.Get(recent)
		if len(missing) > 0 {
			watched.Put(live)
			r.known, missing, _, err = withWatched(cached, watched).Get(recent)
			r.stale = true
		}
	}
	// The server may still be able to answer after an error here. Cached links can form a
	// cycle that the server's links do not. And the query for the missing part starts at
	// a link's target, which can make it too deep to send.
	if err != nil || r.known.Empty() || missing.Check() != nil {
		return r, nil, errReadWhole
	}
	return r, missing, nil
}

// readMissing asks the server for the part of a selection that r lacks, and returns r
// with that part.
func (c *Client) readMissing(ctx context.Context, s *selection, r readResult, missing query.Query) (readResult, error) {
	reply, err := c.roundTrip(ctx, wire.Request{Op: wire.OpRead, Query: missing.Plain()}, true)
	if _, isRefusal := errors.AsType[*wire.Error](err); isRefusal {
		return r, errReadWhole
	}
	if err != nil {
		return r, err
	}
	if reply.Result == nil || reply.generation != r.generation {
		return r, errReadWhole
	}

	stamped := c.cacheReply(reply)
	r.snapshot = reply.snapshot
	if s.notBefore != nil {
		r.known.Put(stamped)
	} else {
		r.known = reply.live.Snapshot()
		r.known.Put(reply.Result.Graph)
	}
	r.known, missing, err = r.known.Get(s.plain)
	if err != nil || len(missing) > 0 {
		// A window or a link moved while the request was on its way.
		return r, errReadWhole
	}
	return r, nil
}

// readWhole asks the server for all of q.
func (c *Client) readWhole(ctx context.Context, q query.Query) (readResult, error) {
	reply, err := c.roundTrip(ctx, wire.Request{Op: wire.OpRead, Query: q}, false)
	if err != nil {
		return readResult{}, err
	}
	if reply.Result == nil {
		return readResult{}, errors.New("the server's answer has no result")
	}
	known := c.cacheReply(reply)
	return readResult{snapshot: reply.snapshot, known: known}, nil
}

// cacheReply caches the result of a read, unless the cache has been invalidated since
// the reply arrived. It returns the result, stamped with its clock.
func (c *Client) cacheReply(r reply) *graph.Graph {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.generation != c.generation {
		return r.Result.Graph.Stamp(r.clock)
	}
	c.unsaved = true
	return c.cache.add(r.Result.Graph, r.clock, r.token)
}
