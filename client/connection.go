package client

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	handshakeTimeout = 15 * time.Second
	// initialIdleTimeout applies until the server has named its heartbeat interval.
	initialIdleTimeout = 45 * time.Second
	// A connection counts as broken after this many heartbeat intervals of silence.
	missedHeartbeats = 3
	// closeTimeout bounds the wait to send the WebSocket's close message.
	closeTimeout = 100 * time.Millisecond
)

// A connection is one WebSocket to a server. A client has at most one at a time.
type connection struct {
	socket     *websocket.Conn
	transport  *idleConn  // carries the socket
	credential credential // sent in the hello
	helloID    uint64     // the id of the hello, or zero once the hello is answered

	// helloTimer cancels the attempt to connect at helloDeadline. It is stopped while a
	// frame is arriving, because the frame may be large. It is nil if the attempt has no
	// time limit, and after the hello is answered.
	helloTimer    *time.Timer
	helloDeadline time.Time
}

func (conn *connection) helloAnswered() bool { return conn.helloID == 0 }

// close tells the server that the client is leaving, and closes the socket.
func (conn *connection) close() {
	message := websocket.FormatCloseMessage(websocket.CloseNormalClosure, "")
	_ = conn.socket.WriteControl(websocket.CloseMessage, message, time.Now().Add(closeTimeout))
	_ = conn.socket.Close()
}

// An idleConn fails a read when no byte has arrived within its timeout.
type idleConn struct {
	net.Conn
	timeout atomic.Int64 // a time.Duration; zero during the handshake
}

func (c *idleConn) setTimeout(timeout time.Duration) { c.timeout.Store(int64(timeout)) }

func (c *idleConn) Read(b []byte) (int, error) {
	if timeout := time.Duration(c.timeout.Load()); timeout > 0 {
		if err := c.SetReadDeadline(time.Now().Add(timeout)); err != nil {
			return 0, err
		}
	}
	return c.Conn.Read(b)
}

// connect opens a connection and resumes the watches on it. If timeout is above zero,
// connect fails with errSlow unless the server has begun to answer within that time.
func (c *Client) connect(ctx context.Context, url string, timeout time.Duration) (*connection, error) {
	credential, err := c.identity.next(ctx)
	if err != nil {
		return nil, err
	}
	conn := &connection{transport: new(idleConn), credential: credential}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if timeout > 0 {
		conn.helloDeadline = time.Now().Add(timeout)
		conn.helloTimer = time.AfterFunc(timeout, func() { cancel(errSlow) })
		defer conn.helloTimer.Stop()
	}

	// Reads take no context, so the end of ctx interrupts them by closing the transport.
	// detach cancels that arrangement, and returns false if it comes too late.
	detach := func() bool { return true }
	err = c.openSocket(ctx, conn, url, func() {
		detach = context.AfterFunc(ctx, func() { _ = conn.transport.Close() })
	})
	if err == nil {
		err = c.exchangeHello(conn)
	}
	if detached := detach(); !detached {
		err = ctx.Err()
	}
	if err == nil {
		return conn, nil
	}

	if errors.Is(context.Cause(ctx), errSlow) {
		err = errSlow
	}
	if conn.socket != nil {
		_ = conn.socket.Close()
	}
	return nil, err
}

// openSocket opens conn's transport, calls dialed, and does the WebSocket handshake.
func (c *Client) openSocket(ctx context.Context, conn *connection, url string, dialed func()) error {
	dialer := websocket.Dialer{
		Proxy:            http.ProxyFromEnvironment,
		HandshakeTimeout: handshakeTimeout,
		Subprotocols:     []string{c.codec.Subprotocol()},
		TLSClientConfig:  c.tls,
		NetDialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			raw, err := c.dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			conn.transport.Conn = raw
			dialed()
			return conn.transport, nil
		},
	}
	socket, response, err := dialer.DialContext(ctx, url, nil)
	if response != nil {
		defer response.Body.Close()
	}
	if errors.Is(err, websocket.ErrBadHandshake) {
		return wire.ErrorOfResponse(response)
	}
	if err != nil {
		return err
	}
	conn.socket = socket
	conn.transport.setTimeout(initialIdleTimeout)
	return nil
}

// exchangeHello sends the hello and the watches, and applies frames until the hello is
// answered.
func (c *Client) exchangeHello(conn *connection) error {
	conn.helloID = c.lastID.Add(1)
	for _, message := range c.openingMessages(conn) {
		if err := c.writeMessage(conn, message); err != nil {
			return err
		}
	}
	for !conn.helloAnswered() {
		if conn.helloTimer != nil {
			// The previous frame stopped the timer, but it may have been only a heartbeat.
			conn.helloTimer.Reset(time.Until(conn.helloDeadline))
		}
		if err := c.receiveFrame(conn); err != nil {
			return err
		}
	}
	conn.helloTimer = nil
	return nil
}

func (c *Client) writeMessage(conn *connection, message []byte) error {
	if c.codec == wire.JSON {
		return conn.socket.WriteMessage(websocket.TextMessage, message)
	}
	return conn.socket.WriteMessage(websocket.BinaryMessage, message)
}

// receiveFrame reads the next frame and applies it.
func (c *Client) receiveFrame(conn *connection) error {
	frame, err := c.readFrame(conn, 1)
	if err == nil && frame.Chunks > 0 {
		// The frame only announces a large one, which follows in several messages.
		frame, err = c.readFrame(conn, frame.Chunks)
	}
	if err != nil {
		return translateCloseError(err)
	}
	if frame.Heartbeat != 0 {
		conn.transport.setTimeout(missedHeartbeats * frame.Heartbeat)
	}
	return c.applyFrame(conn, frame)
}

// readFrame reads a number of messages, and decodes them together as one frame.
func (c *Client) readFrame(conn *connection, messages int) (*wire.Frame, error) {
	var encoded bytes.Buffer
	for range messages {
		_, message, err := conn.socket.NextReader()
		if conn.helloTimer != nil {
			conn.helloTimer.Stop()
		}
		if err != nil {
			return nil, err
		}
		if _, err := encoded.ReadFrom(message); err != nil {
			return nil, err
		}
	}
	return c.codec.DecodeFrame(encoded.Bytes())
}

// translateCloseError returns a *wire.Error if err says that the server closed the
// connection in order to refuse it. It returns any other error unchanged.
func translateCloseError(err error) error {
	closed, isClose := errors.AsType[*websocket.CloseError](err)
	switch {
	case isClose && closed.Code == wire.CloseUnauthorized:
		return &wire.Error{Code: wire.Unauthorized, Message: closed.Text}
	case isClose && closed.Code == websocket.CloseTryAgainLater:
		return &wire.Error{Code: wire.Unavailable, Message: closed.Text}
	}
	return err
}
