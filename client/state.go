package client

import (
	"context"
	"iter"
)

// State is how a client stands with its server.
type State struct {
	Connected bool
	// Pending counts the writes that have no answer yet.
	Pending int
	// Err says why the client is not connected or, if it is, why the server takes
	// no writes. The client keeps trying.
	Err error
}

// State returns the client's state.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state()
}

// States yields the state, and then the latest each time that it has changed,
// until ctx ends or the client is closed.
func (c *Client) States(ctx context.Context) iter.Seq[State] {
	return func(yield func(State) bool) {
		for last := c.State(); yield(last); {
			err := c.until(ctx, func() bool {
				was := last
				last = c.state()
				return last.Connected != was.Connected || last.Pending != was.Pending || describe(last.Err) != describe(was.Err)
			})
			if err != nil {
				return
			}
		}
	}
}

func describe(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (c *Client) state() State {
	s := State{Connected: c.connected, Pending: len(c.queue.writes), Err: c.outage}
	if s.Connected {
		s.Err = c.queue.trouble
	}
	return s
}

// changes returns a channel that the next announce closes. Both need the lock.
func (c *Client) changes() <-chan struct{} {
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	return c.changed
}

func (c *Client) announce() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// until waits for a condition on the state, which it tests under the lock.
func (c *Client) until(ctx context.Context, holds func() bool) error {
	for {
		c.mu.Lock()
		held, closed, changed := holds(), c.closed, c.changes()
		c.mu.Unlock()
		switch {
		case held:
			return nil
		case closed:
			return ErrClosed
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
