package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A connection is one WebSocket of a client's many.
type connection struct {
	socket *websocket.Conn
	link   *idleConn
	shown  credential
	hello  uint64 // the id of its first request, or zero once that is answered
	// overdue, unless it is nil, ends the attempt to connect when that is due. It waits
	// for a frame that has begun to come, which may be large.
	overdue *time.Timer
	due     time.Time
}

// idleConn fails a read when nothing at all has come for too long.
type idleConn struct {
	net.Conn
	patience atomic.Int64 // a time.Duration; zero during the handshake
}

func (c *idleConn) Read(b []byte) (int, error) {
	if patience := time.Duration(c.patience.Load()); patience > 0 {
		if err := c.SetReadDeadline(time.Now().Add(patience)); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(b)
}

const (
	handshakePatience = 15 * time.Second
	// firstPatience applies until the server has said how often it will be heard.
	firstPatience = 45 * time.Second
)

// connect opens a connection and resumes the watches on it. If allowed is above zero,
// it fails with errSlow unless the server has begun to answer by then.
func (c *Client) connect(ctx context.Context, url string, allowed time.Duration) (*connection, error) {
	shown, err := c.identity.next(ctx)
	if err != nil {
		return nil, err
	}
	conn := &connection{link: new(idleConn), shown: shown}
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	if allowed > 0 {
		conn.due = time.Now().Add(allowed)
		conn.overdue = time.AfterFunc(allowed, func() { giveUp(errSlow) })
		defer conn.overdue.Stop()
	}
	interrupt := func() bool { return true }
	dialer := websocket.Dialer{
		Proxy: http.ProxyFromEnvironment, HandshakeTimeout: handshakePatience, Subprotocols: []string{c.codec.Subprotocol()},
		TLSClientConfig: c.tls,
		NetDialContext: func(dialCtx context.Context, network, address string) (_ net.Conn, err error) {
			conn.link.Conn, err = c.dial(dialCtx, network, address)
			if err != nil {
				return nil, err
			}
			interrupt = context.AfterFunc(ctx, func() { _ = conn.link.Close() })
			return conn.link, nil
		},
	}
	socket, response, err := dialer.DialContext(ctx, url, nil)
	if response != nil {
		defer response.Body.Close()
	}
	if errors.Is(err, websocket.ErrBadHandshake) {
		err = wire.ErrorOfResponse(response)
	}
	if err == nil {
		conn.socket = socket
		conn.link.patience.Store(int64(firstPatience))
		err = c.greet(conn)
	}
	if !interrupt() {
		err = ctx.Err()
	}
	if err != nil && errors.Is(context.Cause(ctx), errSlow) {
		err = errSlow
	}
	if err != nil && socket != nil {
		_ = socket.Close()
	}
	return conn, err
}

func (c *Client) greet(conn *connection) (err error) {
	conn.hello = c.lastID.Add(1)
	for _, message := range c.opening(conn) {
		if err == nil {
			err = c.write(conn, message)
		}
	}
	for err == nil && conn.hello != 0 {
		if conn.overdue != nil {
			conn.overdue.Reset(time.Until(conn.due)) // a heartbeat is no answer
		}
		err = c.receive(conn)
	}
	conn.overdue = nil
	return err
}

func (c *Client) write(conn *connection, message []byte) error {
	if c.codec == wire.JSON {
		return conn.socket.WriteMessage(websocket.TextMessage, message)
	}
	return conn.socket.WriteMessage(websocket.BinaryMessage, message)
}

// decode reads a frame that comes in a number of messages.
func (c *Client) decode(conn *connection, messages int) (*wire.Frame, error) {
	var frame bytes.Buffer
	for range messages {
		_, r, err := conn.socket.NextReader()
		if conn.overdue != nil {
			conn.overdue.Stop()
		}
		if err == nil {
			_, err = frame.ReadFrom(r)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.codec.DecodeFrame(frame.Bytes())
}

func (c *Client) receive(conn *connection) error {
	frame, err := c.decode(conn, 1)
	if err == nil && frame.Chunks > 0 {
		frame, err = c.decode(conn, frame.Chunks)
	}
	if err != nil {
		return refusalOf(err)
	}
	if frame.Heartbeat != 0 {
		conn.link.patience.Store(int64(3 * frame.Heartbeat))
	}
	return c.apply(conn, frame)
}

// refusalOf returns the refusal that the server has closed a connection with, or else err.
func refusalOf(err error) error {
	closed, isClose := errors.AsType[*websocket.CloseError](err)
	switch {
	case isClose && closed.Code == wire.CloseUnauthorized:
		return &wire.Error{Code: wire.Unauthorized, Message: closed.Text}
	case isClose && closed.Code == websocket.CloseTryAgainLater:
		return &wire.Error{Code: wire.Unavailable, Message: closed.Text}
	}
	return err
}

// The first pauses before connecting or writing again, and after losing a race.
const (
	retryDelay     = 100 * time.Millisecond
	contendedDelay = time.Millisecond
)

// newBackOff returns pauses that grow to fifty times the first. Their jitter
// spreads the clients of a restarted server over time.
func newBackOff(first time.Duration) *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{InitialInterval: first, RandomizationFactor: 0.5, Multiplier: 1.6, MaxInterval: 50 * first}
}

// pause reports whether it has lasted, rather than ctx having ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// run keeps the client connected until ctx ends. Conn is nil if it is not yet.
func (c *Client) run(ctx context.Context, conn *connection) {
	for n := &c.nodes; ; conn = nil {
		var err error
		if conn == nil {
			conn, err = c.connect(ctx, n.list[n.current].url, n.allowance())
			n.attempted(err)
		}
		if connected := time.Now(); err == nil {
			// A connection that breaks at once has not shown that the server is well.
			err = c.serve(ctx, conn)
			if time.Since(connected) > time.Second {
				n.lasted()
			}
		}
		c.disconnected(err)
		if !pause(ctx, n.moveOn()) {
			return
		}
	}
}

// serve uses a connection until it breaks, and returns why.
func (c *Client) serve(ctx context.Context, conn *connection) (err error) {
	ctx, end := context.WithCancel(ctx)
	var tasks sync.WaitGroup
	tasks.Go(func() {
		<-ctx.Done()
		_ = conn.socket.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseNormalClosure, ""), time.Now().Add(100*time.Millisecond))
		_ = conn.socket.Close()
	})
	// A failed write leaves the connection to the reader, which may still find
	// answers in it and will then fail too.
	tasks.Go(func() { c.send(ctx, conn) })
	if !conn.shown.expires.IsZero() {
		tasks.Go(func() { c.refresh(ctx, conn.shown) })
	}
	var trouble error
	if c.nodes.several() {
		tasks.Go(func() {
			trouble = c.outstay(ctx)
			end()
		})
	}
	for err == nil {
		err = c.receive(conn)
	}
	end()
	tasks.Wait()
	return cmp.Or(trouble, err)
}

func (c *Client) send(ctx context.Context, conn *connection) {
	for {
		if message := c.nextToSend(); message != nil {
			if c.write(conn, message) != nil {
				return
			}
			continue
		}
		select {
		case <-c.queued:
		case <-ctx.Done():
			return
		}
	}
}
