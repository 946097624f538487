package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/cenkalti/backoff/v5"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Pending is a write in the client's queue.
type Pending struct {
	seq   uint64
	write graph.Write
	// history is the token from when a write with conditions was made.
	history wire.ResumeToken
	done    chan struct{}

	// Guarded by the client's lock until done is closed.
	exposed bool // a server may have it
	awaited bool // by a call that reports its refusal
	clock   graph.Clock
	err     error
}

// Wait returns the clock of the write once it is on the server's disk, or why it
// was refused. If ctx ends first, the write stays in the queue.
func (p *Pending) Wait(ctx context.Context) (graph.Clock, error) {
	select {
	case <-p.done:
	case <-ctx.Done():
	}
	select {
	case <-p.done: // an answer counts even if ctx has ended too
		return p.clock, p.err
	default:
		return 0, ctx.Err()
	}
}

// Queue is like Write, but returns without waiting for the server or for a
// connection. With [WithFile], the write is in the file by then.
func (c *Client) Queue(value any, path ...string) (*Pending, error) {
	p, err := newPending(value, path)
	if err == nil {
		err = c.submit(p)
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Write stores a Go value, by the rules of [graph.WriteOf], at the node that
// path leads to or else at the root. The client's results show it at once, until
// the server has committed or refused it. Writes are carried out in order and
// once, whatever becomes of the connection or the server meanwhile.
//
// It returns the clock of the commit once that is on the server's disk. If ctx
// ends before the write was sent, the write is dropped. After that it stays in
// the queue, and the error matches [ErrUnknownOutcome].
func (c *Client) Write(ctx context.Context, value any, path ...string) (graph.Clock, error) {
	p, err := newPending(value, path)
	if err != nil {
		return 0, err
	}
	return c.commit(ctx, p)
}

func newPending(value any, path []string) (*Pending, error) {
	w, err := graph.WriteOf(value)
	w = w.At(path...)
	if err == nil {
		err = w.Check()
	}
	if err != nil {
		return nil, refused(err)
	}
	return &Pending{write: cloneWrite(w), done: make(chan struct{})}, nil
}

// cloneWrite keeps the queue from sharing maps with a caller's graph.Write.
func cloneWrite(w graph.Write) graph.Write {
	if given := w.Children; given != nil {
		w.Children = make(map[string]graph.Write, len(given))
		for k, child := range given {
			w.Children[k] = cloneWrite(child)
		}
	}
	return w
}

func (c *Client) commit(ctx context.Context, p *Pending) (graph.Clock, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	p.awaited = true
	if err := c.submit(p); err != nil {
		return 0, err
	}
	select {
	case <-p.done:
	case <-ctx.Done():
		if err := c.withdraw(p, ctx.Err()); err != nil {
			return 0, err
		}
	}
	return p.clock, p.err
}

// Flush waits until the writes that were queued before it have their answers.
func (c *Client) Flush(ctx context.Context) error {
	c.mu.Lock()
	last := c.queue.lastSeq
	c.mu.Unlock()
	return c.until(ctx, func() bool { return !c.closed && (len(c.queue.writes) == 0 || c.queue.writes[0].seq > last) })
}

// Modify reads the node at path, and writes there what change makes of it, on the
// condition that nothing at or under the node has changed in between. Until that
// holds it starts again, so change may be called many times. Its result is a value
// as for [Client.Write]. The condition does not cover the targets of links.
func Modify[T any](ctx context.Context, c *Client, change func(T) (any, error), path ...string) (graph.Clock, error) {
	s, err := selectFor[T]([]Option{At(path...)})
	if err != nil {
		return 0, err
	}
	attempt := func() (graph.Clock, error) {
		// From the server, after the client's own writes and without their overlay.
		if err := c.Flush(ctx); err != nil {
			return 0, err
		}
		seen, err := c.fetch(ctx, s.plain)
		if err != nil {
			return 0, err
		}
		old, err := decode[T](&s, seen.known, seen.clock, Current)
		var value any
		if err == nil {
			value, err = change(old.Value)
		}
		if err != nil {
			return 0, backoff.Permanent(err)
		}
		w, err := graph.WriteOf(value)
		if err != nil {
			return 0, refused(err)
		}
		p, err := newPending(w.If(seen.clock), path)
		if err != nil {
			return 0, err
		}
		p.history = seen.token
		return c.commit(ctx, p)
	}
	for delays := newBackOff(contendedDelay); ; {
		clock, err := attempt()
		if given, isGiven := errors.AsType[*backoff.PermanentError](err); isGiven {
			return 0, given.Err
		} else if !errors.Is(err, wire.Conflict) {
			return clock, err
		}
		if !pause(ctx, delays.NextBackOff()) {
			return 0, fmt.Errorf("%w, and the last attempt found that %v", ctx.Err(), err)
		}
	}
}
