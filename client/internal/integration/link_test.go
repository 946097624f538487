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

// A link is the network between one client and its server. It records what
// passes, and can be cut or stalled.
type link struct {
	codec wire.Codec

	mu       sync.Mutex
	changed  chan struct{} // closed and replaced whenever the rest changes
	conn     *linkConn
	down     bool
	stalled  bool
	held     wire.Op
	holding  bool // it has met a message to hold
	dials    int  // that have begun
	requests []wire.Request
	received []byte
}

func (l *link) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	close(l.changed)
	l.changed = make(chan struct{})
}

// until waits for a condition on the link's fields.
func (l *link) until(ctx context.Context, holds func() bool) error {
	for {
		l.mu.Lock()
		done, changed := holds(), l.changed
		l.mu.Unlock()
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

func (l *link) open(ctx context.Context, dial func() (net.Conn, error)) (net.Conn, error) {
	l.update(func() { l.dials++ })
	if err := l.until(ctx, func() bool { return !l.down }); err != nil {
		return nil, err
	}
	raw, err := dial()
	if err != nil {
		return nil, err
	}
	conn := &linkConn{Conn: raw, link: l}
	conn.silence, _ = net.Pipe()
	conn.ctx, conn.end = context.WithCancel(context.WithoutCancel(ctx))
	l.update(func() { l.conn = conn })
	return conn, nil
}

// cut breaks the connection, and returns once the client is dialling again.
// That succeeds only after mend.
func (u user) cut() {
	u.t.Helper()
	var dials int
	u.update(func() { u.down, dials, _ = true, u.dials, u.conn.Close() })
	must(u.t, u.until(u.ctx, func() bool { return u.dials > dials }))
}

// stall keeps what the server sends from the client, until mend.
func (l *link) stall() { l.update(func() { l.stalled = true }) }

func (l *link) mend() {
	l.update(func() {
		l.down = false
		l.stalled = false
	})
}

// hold keeps the next message that starts with op from the server, and all after
// it, until it is called with another.
func (l *link) hold(op wire.Op) {
	l.update(func() {
		l.held = op
		l.holding = false
	})
}

// awaitRequest returns once a request has been sent since the last traffic.
func (u user) awaitRequest() {
	u.t.Helper()
	must(u.t, u.until(u.ctx, func() bool { return len(u.requests) > 0 }))
}

// traffic returns the queries of the reads sent, and the bytes received, since
// the last call.
func (l *link) traffic() (reads []string, received string) {
	l.update(func() {
		for _, r := range l.requests {
			if r.Op == wire.OpRead {
				reads = append(reads, r.Query.String())
			}
		}
		received = string(l.received)
		l.requests = nil
		l.received = nil
	})
	return reads, received
}

func (u user) asked(want ...string) {
	u.t.Helper()
	reads, _ := u.traffic()
	equal(u.t, reads, want)
}

type linkConn struct {
	net.Conn
	link *link
	ctx  context.Context
	end  context.CancelFunc
	// deaf loses all that arrives, the server's hanging up too.
	deaf    atomic.Bool
	silence net.Conn // on which nothing ever arrives
}

func (c *linkConn) Close() error {
	c.end()
	return errors.Join(c.Conn.Close(), c.silence.Close())
}

func (c *linkConn) SetReadDeadline(t time.Time) error {
	return errors.Join(c.Conn.SetReadDeadline(t), c.silence.SetReadDeadline(t))
}

func (c *linkConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if c.deaf.Load() {
		return c.silence.Read(b)
	}
	c.link.update(func() { c.link.received = append(c.link.received, b[:n]...) })
	if c.link.until(c.ctx, func() bool { return !c.link.stalled }) != nil {
		return 0, errors.New("the link was cut")
	}
	return n, err
}

func (c *linkConn) Write(b []byte) (n int, err error) {
	requests, _ := c.link.codec.DecodeRequests(unmask(b)) // none in a handshake or a pong
	if len(requests) > 0 {
		c.link.update(func() { c.link.holding = c.link.held == requests[0].Op })
		if c.link.until(c.ctx, func() bool { return c.link.held != requests[0].Op }) != nil {
			return 0, errors.New("the link was cut")
		}
	}
	// Under the lock, so that a request is on record before its answer arrives.
	c.link.update(func() {
		n, err = c.Conn.Write(b)
		c.link.requests = append(c.link.requests, requests...)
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
