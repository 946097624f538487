package client

import (
	"context"
	"iter"
)

// State describes a client's connection and its queue of writes.
type State struct {
	Connected bool
	// Pending counts the writes that have no answer yet.
	Pending int
	// Err says why the client is not connected or, if it is connected, why the server
	// takes no writes. In both cases the client keeps trying.
	Err error
}

// State returns the client's state.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state()
}

// States yields the current state, and then the latest state after each change, until
// ctx ends or the client is closed.
func (c *Client) States(ctx context.Context) iter.Seq[State] {
	return func(yield func(State) bool) {
		latest := c.State()
		for yield(latest) {
			yielded := latest
			err := c.waitUntil(ctx, func() bool {
				latest = c.state()
				return !sameState(latest, yielded)
			})
			if err != nil {
				return
			}
		}
	}
}

// sameState compares errors by their text, since each failed attempt makes a new error.
func sameState(a, b State) bool {
	return a.Connected == b.Connected && a.Pending == b.Pending && errorText(a.Err) == errorText(b.Err)
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// state is State for a caller that holds c.mu.
func (c *Client) state() State {
	s := State{Connected: c.connected, Pending: len(c.queue.writes), Err: c.connErr}
	if s.Connected {
		s.Err = c.queue.serverErr
	}
	return s
}

// nextBroadcast returns a channel that the next broadcast closes. The caller holds c.mu.
func (c *Client) nextBroadcast() <-chan struct{} {
	if c.stateChanged == nil {
		c.stateChanged = make(chan struct{})
	}
	return c.stateChanged
}

// broadcast wakes all the goroutines that wait for the connection or the queue to
// change. The caller holds c.mu.
func (c *Client) broadcast() {
	if c.stateChanged != nil {
		close(c.stateChanged)
		c.stateChanged = nil
	}
}

// waitUntil waits until a condition holds, the client is closed or ctx ends. It tests
// the condition under c.mu, at the start and after each broadcast.
func (c *Client) waitUntil(ctx context.Context, condition func() bool) error {
	for {
		c.mu.Lock()
		holds := condition()
		closed := c.closed
		changed := c.nextBroadcast()
		c.mu.Unlock()
		switch {
		case holds:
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
