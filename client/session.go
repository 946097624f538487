package client

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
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
	switch half := len(requests) / 2; {
	case len(message) <= cmp.Or(c.maxMessage, math.MaxInt):
	case half > 0:
		return append(c.pack(requests[:half]), c.pack(requests[half:])...)
	case requests[0].Resume != "":
		requests[0].Resume = "" // without which it did fit
		return c.pack(requests)
	}
	return [][]byte{message}
}

func (c *Client) nextToSend() *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.outbox) == 0 {
		return nil
	}
	k := c.outbox[0]
	k.sent, c.outbox[0], c.outbox = true, nil, c.outbox[1:]
	return k
}

// apply takes in a whole frame under one lock, so that nobody sees half of it.
func (c *Client) apply(conn *connection, frame *wire.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if frame.Heartbeat != 0 {
		c.maxMessage = cmp.Or(frame.MaxMessage, math.MaxInt)
	}
	if frame.Reset {
		c.resets++
		c.past = c.past.Emptied()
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
