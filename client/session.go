package client

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// This file carries the client's watches, calls and writes from one connection to the
// next. The server keeps nothing for a client that is away, so each connection starts
// by sending again whatever is still open.

// stableAfter is how long a connection must last to show that its server is healthy.
const stableAfter = time.Second

// stayConnected keeps the client connected until ctx ends. It starts with conn, unless
// conn is nil.
func (c *Client) stayConnected(ctx context.Context, conn *connection) {
	nodes := &c.nodes
	for {
		var err error
		if conn == nil {
			conn, err = c.connect(ctx, nodes.currentURL(), nodes.connectTimeout())
			nodes.recordAttempt(err)
		}
		if err == nil {
			connectedAt := time.Now()
			err = c.serve(ctx, conn)
			if time.Since(connectedAt) > stableAfter {
				nodes.resetBackOff()
			}
		}
		conn = nil
		c.handleDisconnect(err)

		delay := nodes.advance()
		if err := sleep(ctx, delay); err != nil {
			return
		}
	}
}

// serve uses a connection until it ends, and returns the reason.
func (c *Client) serve(ctx context.Context, conn *connection) error {
	ctx, disconnect := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() {
		<-ctx.Done()
		conn.close()
	})
	// The sender does not disconnect when it fails. The socket may still hold answers,
	// and the loop below fails by itself once it has read them.
	tasks.Go(func() { c.sendMessages(ctx, conn) })
	if !conn.credential.expires.IsZero() {
		tasks.Go(func() { c.refreshTokens(ctx, conn.credential) })
	}
	var failoverErr error
	if c.nodes.canFailOver() {
		tasks.Go(func() {
			failoverErr = c.awaitFailover(ctx)
			disconnect()
		})
	}

	var err error
	for err == nil {
		err = c.receiveFrame(conn)
	}
	disconnect()
	tasks.Wait()
	if failoverErr != nil {
		return failoverErr
	}
	return err
}

// openingMessages returns the first messages of a connection: the hello, and a request
// for each watch. They go in one message if they fit, so that all the watches resume at
// one clock.
func (c *Client) openingMessages(conn *connection) [][]byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	// These requests replace any watch, unwatch or new token that is in the outbox.
	c.outbox = slices.DeleteFunc(c.outbox, func(call *call) bool { return call.replied == nil })
	requests := []wire.Request{{Op: wire.OpHello, ID: conn.helloID, Resume: c.token, Once: c.queue.helloOnce(), Auth: conn.credential.token}}
	for _, id := range slices.Sorted(maps.Keys(c.watches)) {
		w := c.watches[id]
		requests = append(requests, wire.Request{Op: wire.OpWatch, ID: id, Query: w.query, Resume: w.token})
	}
	return c.packRequests(requests)
}

// packRequests encodes requests as one message, or as several if one would be beyond
// the server's limit. A watch that is too large by itself is sent without its resume
// token, and is ended if it is still too large. The caller holds c.mu.
func (c *Client) packRequests(requests []wire.Request) [][]byte {
	message := c.codec.AppendRequests(nil, requests...)
	err := c.checkSize(requests[0].Op, message)
	if err == nil {
		return [][]byte{message}
	}
	if half := len(requests) / 2; half > 0 {
		front := c.packRequests(requests[:half])
		back := c.packRequests(requests[half:])
		return append(front, back...)
	}

	w := c.watches[requests[0].ID]
	switch {
	case w == nil:
		// The hello is sent whatever its size, since the limit is the previous server's.
		return [][]byte{message}
	case requests[0].Resume != "":
		requests[0].Resume = ""
		return c.packRequests(requests)
	default:
		c.endWatch(w, err)
		return nil
	}
}

// sendMessages is a connection's sender. It runs until ctx ends or the socket fails.
func (c *Client) sendMessages(ctx context.Context, conn *connection) {
	for {
		if message := c.nextMessage(); message != nil {
			if err := c.writeMessage(conn, message); err != nil {
				return
			}
			continue
		}
		select {
		case <-c.senderWakeup:
		case <-ctx.Done():
			return
		}
	}
}

// nextMessage takes the next message to send, or returns nil if there is none. Writes
// go first, so a read overtakes an earlier write only while writes are paused or at their limit.
func (c *Client) nextMessage() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	if message := c.nextWrite(); message != nil {
		return message
	}
	for len(c.outbox) > 0 {
		call := c.outbox[0]
		c.outbox[0] = nil
		c.outbox = c.outbox[1:]
		// The call may have been queued for a server with a higher limit.
		if err := c.checkSize(call.op, call.message); err != nil && call.replied != nil {
			c.finishCall(call, reply{err: err})
			continue
		}
		return call.message
	}
	return nil
}

// handleDisconnect records that a connection has ended, or could not be made. The
// watches become stale. Every call and write that has no answer is sent again on the
// next connection.
func (c *Client) handleDisconnect(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.connected = false
	c.connErr = cause

	c.cache.add(c.liveResults(), c.clock, c.token)
	for _, w := range c.watches {
		w.goOffline(c.clock, c.token)
	}
	c.liveUnion = nil
	c.livePrediction = nil

	c.outbox = nil
	for _, id := range slices.Sorted(maps.Keys(c.calls)) {
		c.outbox = append(c.outbox, c.calls[id])
	}
	c.queue.rewind()
	c.broadcast()
}
