package client

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the client's state as connections come and go and frames arrive.

// opening returns the first messages of a connection. All watches go in one if
// they fit, so that they come back at one clock.
func (c *Client) opening(conn *connection) [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outbox = slices.DeleteFunc(c.outbox, func(k *call) bool { return k.answered == nil })
	requests := []wire.Request{{Op: wire.OpHello, ID: conn.hello, Resume: c.token, Once: c.queue.hello(), Auth: conn.shown.token}}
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

// nextToSend puts writes first, so that a read comes after those before it.
func (c *Client) nextToSend() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if message := c.nextWrite(); message != nil {
		return message
	}
	for len(c.outbox) > 0 {
		k := c.outbox[0]
		c.outbox[0], c.outbox = nil, c.outbox[1:]
		// It may have been queued for a server with a higher limit.
		if err := c.checkSize(k.op, k.message); err != nil && k.answered != nil {
			c.settle(k, answer{err: err})
			continue
		}
		return k.message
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
	if frame.Reset || frame.Forget {
		c.resets++
		c.past.forget()
		c.unsaved = true
		for _, w := range c.watches {
			if frame.Reset {
				w.void = w.primed && (!w.live || conn.hello == 0)
			} else if !w.started {
				w.void = w.primed // from the cache
			}
		}
	}
	changed := false
	for _, part := range frame.Parts {
		if part.ID == conn.hello {
			conn.hello = 0
			if part.Err != nil {
				return part.Err
			}
			c.connected = true
			c.outage = nil
			c.announce()
		} else if w := c.watches[part.ID]; w != nil {
			changed = true
			if err := w.apply(part, frame); err != nil {
				c.endWatch(w, err)
			}
		}
	}
	if changed {
		c.resultsChanged()
	}
	// Until the hello is answered, the cache may be from another history.
	if conn.hello == 0 {
		c.clock = frame.Clock
		c.token = frame.Token
		if frame.Settled != c.queue.settled {
			c.settleWrites(frame.Settled)
		}
	}
	for _, part := range frame.Parts {
		if p := c.queue.flying[part.ID]; p != nil {
			c.answerWrite(p, part)
		} else if k := c.calls[part.ID]; k != nil && part.Err != nil {
			c.settle(k, answer{err: part.Err})
		} else if k != nil {
			c.settle(k, answer{Part: part, moment: c.now(k.partial)})
		}
	}
	return nil
}

// settleWrites takes the writes up to seq out of the overlay. A watch that the server
// has yet to answer must go on showing them. It needs the client's lock, as do the
// next four.
func (c *Client) settleWrites(seq uint64) {
	before := c.queue.unsettled()
	c.queue.settled = seq
	settled := before[:max(0, len(before)-len(c.queue.unsettled()))]
	for _, w := range c.watches {
		for _, p := range settled {
			if w.primed && !w.live && !slices.Contains(w.lacks, p) {
				w.lacks = append(w.lacks, p)
			}
		}
	}
	c.overlayChanged()
}

// results unites those of some watches.
func (c *Client) results(include func(*watch) bool) *graph.Graph {
	united := new(graph.Graph)
	for _, w := range c.watches {
		if include(w) {
			answer, _ := w.result.Answer() // its watcher reports an error
			united.Put(answer)
		}
	}
	return united
}

// watched returns what the live watches hold, all of it true at c.clock.
func (c *Client) watched() *graph.Graph {
	if c.current == nil {
		c.current = c.results(func(w *watch) bool { return w.live })
	}
	return c.current.Snapshot()
}

// resultsChanged notes that some watch has another result, or has ended. Any other
// may have drawn on it to show a pending write.
func (c *Client) resultsChanged() {
	c.current = nil
	c.predicted = nil
	c.unsaved = true
	if len(c.queue.unsettled()) > 0 {
		c.overlayChanged()
	}
}

// overlayChanged has every watch see whether the pending writes alter its result.
func (c *Client) overlayChanged() {
	c.predicted = nil
	c.unsaved = true
	for _, w := range c.watches {
		w.doubtful = true
		if len(c.queue.unsettled()) > 0 || w.status.Pending {
			w.wake()
		}
	}
	c.announce()
}

// disconnected notes that a connection has ended or could not be made. Whatever
// has no answer is sent again on the next one.
func (c *Client) disconnected(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.past.keep(c.watched(), c.clock, c.token)
	for _, w := range c.watches {
		if w.live {
			w.live = false
			w.clock = c.clock
			w.token = c.token
		}
		w.reveal()
	}
	c.connected = false
	c.outage = cause
	c.current = nil
	c.outbox = nil
	for _, id := range slices.Sorted(maps.Keys(c.calls)) {
		c.outbox = append(c.outbox, c.calls[id])
	}
	q := &c.queue
	clear(q.flying)
	if q.retry != nil && q.retry.Stop() {
		q.retry = nil
	}
	q.trouble = nil
	c.predicted = nil
	c.announce()
}
