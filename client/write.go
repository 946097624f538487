package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Pending is a write in the client's queue.
type Pending struct {
	seq   uint64
	write graph.Write
	// conditionToken names the history that the clocks in the write's conditions belong
	// to. The server refuses the write if a restore has replaced that history.
	conditionToken wire.ResumeToken
	done           chan struct{}

	// Client.mu guards these fields until done is closed.
	sent    bool // a server may have received the write
	awaited bool // a call is waiting, and will return a refusal to its own caller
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
	case <-p.done: // An answer takes precedence over the end of ctx.
		return p.clock, p.err
	default:
		return 0, ctx.Err()
	}
}

// Queue is like Write, but returns without waiting for the server or for a
// connection. With [WithFile], the write is in the file by then.
func (c *Client) Queue(value any, path ...string) (*Pending, error) {
	p, err := newPending(value, path)
	if err != nil {
		return nil, err
	}
	if err := c.submit(p); err != nil {
		return nil, err
	}
	return p, nil
}

// Write stores a Go value, by the rules of [graph.WriteOf], at the node that
// path leads to or else at the root. The client's results show it at once, until
// the server has committed or refused it. Writes are carried out in order and
// once, even if the connection breaks or the server restarts meanwhile.
//
// It returns the clock of the commit once that is on the server's disk. If ctx
// ends before the write was sent, the write is dropped. After that it stays in
// the queue, and the error matches [ErrUnknownOutcome].
func (c *Client) Write(ctx context.Context, value any, path ...string) (graph.Clock, error) {
	p, err := newPending(value, path)
	if err != nil {
		return 0, err
	}
	return c.submitAndWait(ctx, p)
}

func newPending(value any, path []string) (*Pending, error) {
	w, err := graph.WriteOf(value)
	if err != nil {
		return nil, withCode(err)
	}
	w = w.At(path...)
	if err := w.Check(); err != nil {
		return nil, withCode(err)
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

// submitAndWait queues a write, and waits for its answer or the end of ctx.
func (c *Client) submitAndWait(ctx context.Context, p *Pending) (graph.Clock, error) {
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
	return c.waitUntil(ctx, func() bool {
		if c.closed {
			return false // Close empties the queue without answering the writes.
		}
		return len(c.queue.writes) == 0 || c.queue.writes[0].seq > last
	})
}

// Modify reads the node at path, passes it to change, and writes the value that change
// returns, as [Client.Write] would. The write has the condition that nothing at or under
// the node has changed since the read. If the condition fails, Modify starts again, so
// change may be called many times. The condition does not cover the targets of links.
func Modify[T any](ctx context.Context, c *Client, change func(T) (any, error), path ...string) (graph.Clock, error) {
	s, err := selectFor[T]([]Option{At(path...)})
	if err != nil {
		return 0, err
	}
	delays := newBackOff(conflictDelay)
	for {
		clock, final, err := tryModify(ctx, c, &s, change)
		if final || !errors.Is(err, wire.Conflict) {
			return clock, err
		}
		if ctxErr := sleep(ctx, delays.NextBackOff()); ctxErr != nil {
			return 0, fmt.Errorf("%w, and the last attempt found that %v", ctxErr, err)
		}
	}
}

// tryModify makes one attempt of Modify. It sets final for an error from decoding or
// from change. Such an error must not be retried, even if it matches wire.Conflict.
func tryModify[T any](ctx context.Context, c *Client, s *selection, change func(T) (any, error)) (clock graph.Clock, final bool, err error) {
	// The old value comes from the server, after the client's own writes. It must not
	// include the overlay.
	if err := c.Flush(ctx); err != nil {
		return 0, false, err
	}
	read, err := c.readWhole(ctx, s.plain)
	if err != nil {
		return 0, false, err
	}
	old, err := decode[T](s, read.known, read.clock, Current)
	if err != nil {
		return 0, true, err
	}
	value, err := change(old.Value)
	if err != nil {
		return 0, true, err
	}

	w, err := graph.WriteOf(value)
	if err != nil {
		return 0, false, withCode(err)
	}
	p, err := newPending(w.If(read.clock), s.path)
	if err != nil {
		return 0, false, err
	}
	p.conditionToken = read.token
	clock, err = c.submitAndWait(ctx, p)
	return clock, false, err
}
