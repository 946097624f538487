package integration_test

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A testNetwork connects one client to its server. It records the
// traffic, and can be cut or stalled.
type testNetwork struct {
	codec wire.Codec

	mu       sync.Mutex
	changed  chan struct{} // closed and replaced whenever a field below changes
	conn     *networkConn
	down     bool    // dials wait
	stalled  bool    // data from the server waits
	held     wire.Op // a message that starts with this operation waits
	holding  bool    // such a message is waiting
	dials    int     // counts the dials that have begun
	requests []wire.Request
	received []byte
}

func newNetwork(codec wire.Codec) *testNetwork {
	return &testNetwork{codec: codec, changed: make(chan struct{})}
}

// update changes the fields under the lock, and wakes the callers of waitUntil.
func (nw *testNetwork) update(change func()) {
	nw.mu.Lock()
	defer nw.mu.Unlock()
	change()
	close(nw.changed)
	nw.changed = make(chan struct{})
}

// waitUntil waits for a condition on the network's fields.
func (nw *testNetwork) waitUntil(ctx context.Context, holds func() bool) error {
	for {
		nw.mu.Lock()
		done := holds()
		changed := nw.changed
		nw.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// open waits until the network is up, and then dials.
func (nw *testNetwork) open(ctx context.Context, dial func() (net.Conn, error)) (net.Conn, error) {
	nw.update(func() { nw.dials++ })
	if err := nw.waitUntil(ctx, func() bool { return !nw.down }); err != nil {
		return nil, err
	}
	raw, err := dial()
	if err != nil {
		return nil, err
	}
	conn := &networkConn{Conn: raw, testNetwork: nw}
	conn.silentConn, _ = net.Pipe()
	conn.ctx, conn.end = context.WithCancel(context.WithoutCancel(ctx))
	nw.update(func() { nw.conn = conn })
	return conn, nil
}

// cut breaks the connection, and returns once the client is dialling again.
// The dial succeeds only after heal.
func (tc testClient) cut() {
	tc.t.Helper()
	var dials int
	tc.update(func() {
		tc.down = true
		dials = tc.dials
		_ = tc.conn.Close()
	})
	must(tc.t, tc.waitUntil(tc.ctx, func() bool { return tc.dials > dials }))
}

// stall keeps what the server sends from the client, until heal.
func (nw *testNetwork) stall() { nw.update(func() { nw.stalled = true }) }

// heal undoes cut and stall.
func (nw *testNetwork) heal() {
	nw.update(func() {
		nw.down = false
		nw.stalled = false
	})
}

// hold keeps the next message that starts with op, and all later messages, from
// reaching the server. The next call of hold releases them.
func (nw *testNetwork) hold(op wire.Op) {
	nw.update(func() {
		nw.held = op
		nw.holding = false
	})
}

// awaitRequest returns once a request has been sent since the last takeTraffic.
func (tc testClient) awaitRequest() {
	tc.t.Helper()
	must(tc.t, tc.waitUntil(tc.ctx, func() bool { return len(tc.requests) > 0 }))
}

// takeTraffic returns the queries of the reads sent, and the bytes received, since
// the last call.
func (nw *testNetwork) takeTraffic() (reads []string, received string) {
	nw.update(func() {
		for _, r := range nw.requests {
			if r.Op == wire.OpRead {
				reads = append(reads, r.Query.String())
			}
		}
		received = string(nw.received)
		nw.requests = nil
		nw.received = nil
	})
	return reads, received
}

// expectReads checks the queries of the reads that were sent since the last takeTraffic.
func (tc testClient) expectReads(want ...string) {
	tc.t.Helper()
	reads, _ := tc.takeTraffic()
	equal(tc.t, reads, want)
}

type networkConn struct {
	net.Conn
	testNetwork *testNetwork
	ctx         context.Context
	end         context.CancelFunc
	// dropIncoming discards all that arrives, including the end of the connection.
	dropIncoming atomic.Bool
	silentConn   net.Conn // Nothing ever arrives on it, but it honours read deadlines.
}

func (c *networkConn) Close() error {
	c.end()
	return errors.Join(c.Conn.Close(), c.silentConn.Close())
}

func (c *networkConn) SetReadDeadline(t time.Time) error {
	return errors.Join(c.Conn.SetReadDeadline(t), c.silentConn.SetReadDeadline(t))
}

func (c *networkConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if c.dropIncoming.Load() {
		return c.silentConn.Read(b)
	}
	c.testNetwork.update(func() { c.testNetwork.received = append(c.testNetwork.received, b[:n]...) })
	if err := c.testNetwork.waitUntil(c.ctx, func() bool { return !c.testNetwork.stalled }); err != nil {
		return 0, errors.New("the connection was cut")
	}
	return n, err
}

func (c *networkConn) Write(b []byte) (n int, err error) {
	requests, _ := c.testNetwork.codec.DecodeRequests(unmask(b)) // A handshake or a pong has no requests.
	if len(requests) > 0 {
		c.testNetwork.update(func() { c.testNetwork.holding = c.testNetwork.held == requests[0].Op })
		if err := c.testNetwork.waitUntil(c.ctx, func() bool { return c.testNetwork.held != requests[0].Op }); err != nil {
			return 0, errors.New("the connection was cut")
		}
	}
	// Write under the lock, so that a request is recorded before its answer arrives.
	c.testNetwork.update(func() {
		n, err = c.Conn.Write(b)
		c.testNetwork.requests = append(c.testNetwork.requests, requests...)
	})
	return n, err
}

// unmask returns the payload of a short WebSocket frame from a client.
func unmask(frame []byte) (payload []byte) {
	start := 6
	if len(frame) > 1 && frame[1]&0x7f == 126 {
		start = 8
	}
	for i := start; i < len(frame); i++ {
		payload = append(payload, frame[i]^frame[start-4+(i-start)%4])
	}
	return payload
}
