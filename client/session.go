package client

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the client's state as connections come and go and frames arrive.

// opening returns the first messages of a connection. All watches go in one if
// they fit, so that they come back at one clock.
func (c *Client) opening(hello uint64) [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outbox = slices.DeleteFunc(c.outbox, func(k *call) bool { return k.answered == nil })
	requests := []wire.Request{{Op: wire.OpHello, ID: hello, Resume: c.token}}
	for _, id := range slices.Sorted(maps.Keys(c.watches)) {
		w := c.watches[id]
		requests = append(requests, wire.Request{Op: wire.OpWatch, ID: id, Query: w.query, Resume: w.token})
	}
	return c.pack(requests)
}

func (c *Client) pack(requests []wire.Request) [][]byte {
	message := c.codec.AppendRequests(nil, requests...)
	err := c.checkSize(requests[0].Op, message)
	switch half, w := len(requests)/2, c.watches[requests[0].ID]; {
	case err == nil:
	case half > 0:
		return append(c.pack(requests[:half]), c.pack(requests[half:])...)
	case w != nil && requests[0].Resume != "":
		requests[0].Resume = ""
		return c.pack(requests)
	case w != nil:
		c.endWatch(w, err)
		return nil
	}
	return [][]byte{message}
}

func (c *Client) nextToSend() *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.outbox) > 0 {
		k := c.outbox[0]
		c.outbox[0], c.outbox = nil, c.outbox[1:]
		// It may have been queued for a server with a higher limit.
		if err := c.checkSize(k.op, k.message); err != nil && k.answered != nil {
			c.abandon(k, err)
			continue
		}
		k.sent = true
		return k
	}
	return nil
}

// apply takes in a whole frame under one lock, so that nobody sees half of it.
func (c *Client) apply(conn *connection, frame *wire.Frame) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if frame.Heartbeat != 0 {
		c.maxMessage = frame.MaxMessage
	}
	// Some request will never be answered, and only starting over finds out which.
	for _, part := range frame.Parts {
		if part.ID == 0 && part.Err != nil {
			return part.Err
		}
	}
	if frame.Reset {
		c.resets++
		c.past = c.past.Emptied()
		for _, w := range c.watches {
			w.void = w.started && (!w.live || conn.hello == 0)
		}
	}
	for _, part := range frame.Parts {
		if part.ID == conn.hello {
			conn.hello = 0
		} else if w := c.watches[part.ID]; w != nil {
			c.current = nil
			if err := w.apply(part, frame); err != nil {
				c.endWatch(w, err)
			}
		}
	}
	// Until the hello is answered, the cache may be from another history.
	if conn.hello == 0 {
		c.clock, c.token = frame.Clock, frame.Token
	}
	for _, part := range frame.Parts {
		if k := c.calls[part.ID]; k != nil {
			a := answer{Part: part, clock: frame.Clock, resets: c.resets}
			if part.Err != nil {
				a.err = part.Err
			} else if k.partial {
				a.current = c.watched()
			}
			c.settle(k, a)
		}
	}
	return nil
}

// watched returns what the live watches hold, all of it true at c.clock. It
// needs the client's lock.
func (c *Client) watched() *graph.Graph {
	if c.current == nil {
		c.current = new(graph.Graph)
		for _, w := range c.watches {
			if w.live {
				answer, _ := w.result.Answer() // its watcher reports an error
				c.current.Put(answer)
			}
		}
	}
	return c.current.Snapshot()
}

// disconnected notes that a connection has ended. Reads are sent again on the
// next one, and so are writes if the server said that it had not taken them.
func (c *Client) disconnected(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.past = c.past.With(c.watched().Stamp(c.clock))
	for _, w := range c.watches {
		if w.live {
			w.live, w.clock, w.token = false, c.clock, c.token
		}
	}
	c.current, c.outbox = nil, nil
	closing, _ := errors.AsType[*websocket.CloseError](cause)
	drained := closing != nil && closing.Code == websocket.CloseGoingAway && closing.Text == wire.Draining
	for _, id := range slices.Sorted(maps.Keys(c.calls)) {
		if k := c.calls[id]; k.sent && k.op == wire.OpWrite && !drained {
			c.abandon(k, fmt.Errorf("the connection broke: %w", cause))
		} else {
			k.sent, c.outbox = false, append(c.outbox, k)
		}
	}
}

func (c *Client) shutDown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed, c.outbox = true, nil
	for _, k := range c.calls {
		c.abandon(k, ErrClosed)
	}
	for _, w := range c.watches {
		c.endWatch(w, ErrClosed)
	}
}
