package server_test

import (
	"context"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
)

// A slowPings holds up each ping of its connections for a while, as a full socket would.
type slowPings struct {
	net.Listener
	sent, overtaken atomic.Int64
}

type slowPingConn struct {
	net.Conn
	of      *slowPings
	pinging atomic.Bool
}

func (l *slowPings) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return &slowPingConn{Conn: conn, of: l}, err
}

func (c *slowPingConn) Write(b []byte) (int, error) {
	if b[0] == 0x80|websocket.PingMessage {
		c.pinging.Store(true)
		<-time.After(100 * time.Millisecond)
		c.pinging.Store(false)
		c.of.sent.Add(1)
	} else if c.pinging.Load() {
		c.of.overtaken.Add(1)
	}
	return c.Conn.Write(b)
}

func TestFramesDoNotKeepAPingWaiting(t *testing.T) {
	t.Parallel()
	s, err := server.Open(server.Config{Data: t.TempDir(), Heartbeat: time.Second, Logger: slog.New(slog.DiscardHandler)})
	must(t, err)
	plain, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	l, served := &slowPings{Listener: plain}, make(chan error)
	ctx, stop := context.WithCancel(t.Context())
	go func() { served <- s.Serve(ctx, l, nil) }()
	p := (&site{t: t, address: l.Addr().String()}).dial()
	for l.sent.Load() == 0 {
		p.ask(`{"op":"hello","id":1}`)
	}
	// One may have been on its way already.
	if n := l.overtaken.Load(); n > 1 {
		t.Errorf("%d frames have overtaken the ping", n)
	}
	must(t, p.Close())
	stop()
	must(t, <-served)
}
