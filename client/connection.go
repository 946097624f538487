package client

import (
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
	hello  uint64 // the id of its first request, or zero once that is answered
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

// firstPatience applies until the server has said how often it will be heard.
const firstPatience = 45 * time.Second

// connect opens a connection and resumes the watches on it.
func (c *Client) connect(ctx context.Context) (*connection, error) {
	conn := &connection{link: new(idleConn)}
	interrupt := func() bool { return true }
	dialer := websocket.Dialer{
		Proxy: http.ProxyFromEnvironment, HandshakeTimeout: 15 * time.Second, Subprotocols: []string{c.codec.Subprotocol()},
		NetDialContext: func(dialCtx context.Context, network, address string) (_ net.Conn, err error) {
			if conn.link.Conn, err = c.dial(dialCtx, network, address); err != nil {
				return nil, err
			}
			interrupt = context.AfterFunc(ctx, func() { _ = conn.link.Close() })
			return conn.link, nil
		},
	}
	socket, response, err := dialer.DialContext(ctx, c.url, nil)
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
	if err != nil && socket != nil {
		_ = socket.Close()
		c.disconnected(err)
	}
	return conn, err
}

func (c *Client) greet(conn *connection) (err error) {
	conn.hello = c.lastID.Add(1)
	for _, message := range c.opening(conn.hello) {
		if err == nil {
			err = c.write(conn, message)
		}
	}
	for err == nil && conn.hello != 0 {
		err = c.receive(conn)
	}
	return err
}

func (c *Client) write(conn *connection, message []byte) error {
	if c.codec == wire.JSON {
		return conn.socket.WriteMessage(websocket.TextMessage, message)
	}
	return conn.socket.WriteMessage(websocket.BinaryMessage, message)
}

func (c *Client) receive(conn *connection) error {
	_, message, err := conn.socket.ReadMessage()
	if err != nil {
		return err
	}
	frame, err := c.codec.DecodeFrame(message)
	if err != nil {
		return err
	}
	if frame.Heartbeat != 0 {
		conn.link.patience.Store(int64(3 * frame.Heartbeat))
	}
	return c.apply(conn, frame)
}

// run keeps the client connected until ctx ends.
func (c *Client) run(ctx context.Context, conn *connection) {
	defer close(c.stopped)
	defer c.shutDown()
	// The jitter spreads the clients of a restarted server over time.
	delays := &backoff.ExponentialBackOff{InitialInterval: 100 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 1.6, MaxInterval: 5 * time.Second}
	for {
		connected := time.Now()
		cause := c.serve(ctx, conn)
		if ctx.Err() != nil {
			return
		}
		c.disconnected(cause)
		// A connection that breaks at once has not shown that the server is well.
		if time.Since(connected) > time.Second {
			delays.Reset()
		}
		for err := cause; err != nil; conn, err = c.connect(ctx) {
			select {
			case <-time.After(delays.NextBackOff()):
			case <-ctx.Done():
				return
			}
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
	for err == nil {
		err = c.receive(conn)
	}
	end()
	tasks.Wait()
	return err
}

func (c *Client) send(ctx context.Context, conn *connection) {
	for {
		if k := c.nextToSend(); k != nil {
			if c.write(conn, k.message) != nil {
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
