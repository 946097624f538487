package server_test

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
)

// dialInMemory starts a server and connects to it. Wrap may replace the server's end of the connection.
func dialInMemory(t *testing.T, wrap func(net.Conn) net.Conn) peer {
	s, err := server.Open(server.Config{Data: "data", Logger: slog.New(slog.DiscardHandler)}.On(vfs.NewMem()))
	must(t, err)
	clientEnd, serverEnd := net.Pipe()
	l := pipeListener{conns: make(chan net.Conn, 1)}
	l.closed, l.close = context.WithCancel(context.Background())
	l.conns <- wrap(serverEnd)
	ctx, stop := context.WithCancel(context.WithoutCancel(t.Context()))
	served := make(chan error)
	go func() { served <- s.Serve(ctx, l, nil) }()
	t.Cleanup(func() {
		_ = clientEnd.Close()
		stop()
		must(t, <-served)
	})
	dialer := websocket.Dialer{NetDial: func(_, _ string) (net.Conn, error) { return clientEnd, nil }}
	conn, response, err := dialer.Dial("ws://localhost/v1/sync", nil)
	must(t, err)
	must(t, response.Body.Close())
	return peer{t, conn, websocket.TextMessage}
}

// A stalledPing holds up the first ping until it is released, as a full socket would. It counts
// the other writes.
type stalledPing struct {
	net.Conn
	stalled, released chan struct{}
	writes            atomic.Int64
}

func (c *stalledPing) Write(b []byte) (int, error) {
	if b[0] == 0x80|websocket.PingMessage {
		close(c.stalled)
		<-c.released
	} else {
		c.writes.Add(1)
	}
	return c.Conn.Write(b)
}

func TestFramesDoNotKeepAPingWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := &stalledPing{stalled: make(chan struct{}), released: make(chan struct{})}
		p := dialInMemory(t, func(plain net.Conn) net.Conn {
			conn.Conn = plain
			return conn
		})
		answered := make(chan struct{})
		go func() {
			for f, err := p.receive(); err == nil; f, err = p.receive() {
				if f.Parts != nil {
					close(answered)
				}
			}
		}()
		<-conn.stalled
		synctest.Wait() // a heartbeat is due at the same moment, and may go first
		before := conn.writes.Load()
		p.send(`{"op":"hello","id":1}`)
		synctest.Wait()
		equal(t, conn.writes.Load(), before)
		close(conn.released)
		<-answered
	})
}

func TestAClientsPingIsAnsweredAndLeavesNoShortDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := dialInMemory(t, func(conn net.Conn) net.Conn { return conn })
		p.SetPongHandler(func(data string) error {
			equal(t, data, "there?")
			// The library's own ping handler would leave a deadline of one second.
			time.AfterFunc(2*time.Second, func() { p.send(`{"op":"hello","id":1}`) })
			return nil
		})
		must(t, p.WriteMessage(websocket.PingMessage, []byte("there?")))
		equal(t, string(p.next().Parts), `[{"id":1,"result":[[]]}]`)
	})
}
