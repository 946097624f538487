package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/gorilla/websocket"
)

// A peer is a server that fans changes out, and the messages that a client sends it.
type peer interface {
	serve(ctx context.Context, dir string, web, text net.Listener) error
	subprotocols() []string
	// greeting returns the messages that subscribe a new connection to a topic. Each
	// has one answer.
	greeting(topic string) [][]byte
	// change returns the message that sets a key of a topic. Its id is above 2.
	change(id int, topic, key string, payload []byte) []byte
}

const (
	winnowName     = "Winnow"
	gorillaName    = "gorilla"
	centrifugeName = "centrifuge"
	tunedName      = "tuned centrifuge"
)

var peers = map[string]peer{
	winnowName: winnow{}, gorillaName: &gorilla{}, centrifugeName: centrifugePeer{}, tunedName: centrifugePeer{tuned: true},
}

func serveHTTP(ctx context.Context, web net.Listener, handler http.Handler) error {
	s := &http.Server{Handler: handler, ReadHeaderTimeout: patience}
	context.AfterFunc(ctx, func() { _ = s.Close() })
	if err := s.Serve(web); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// patience is how long one step of a workload may take, so that a lost message ends the run.
const patience = 3 * time.Minute

// dial opens a connection that is closed with the process.
func (p *process) dial() (*websocket.Conn, error) {
	dialer := websocket.Dialer{Subprotocols: p.subprotocols(), HandshakeTimeout: patience}
	conn, _, err := dialer.Dial("ws://"+p.Web+"/v1/sync", nil) //nolint:bodyclose // The library says that there is no need.
	if err != nil {
		return nil, err
	}
	p.closeWithIt(conn)
	return conn, conn.SetReadDeadline(time.Now().Add(patience))
}

func (p *process) subscribe(topic string) (*websocket.Conn, error) {
	conn, err := p.dial()
	for _, message := range p.greeting(topic) {
		if err == nil {
			err = conn.WriteMessage(websocket.BinaryMessage, message)
		}
		if err == nil {
			_, _, err = conn.ReadMessage()
		}
	}
	return conn, err
}

// publisher returns a function that sends changes without waiting for their answers.
func (p *process) publisher() (func(topic, key string, payload []byte) error, error) {
	conn, err := p.subscribe("none")
	if err != nil {
		return nil, err
	}
	go discard(conn)
	id := 2
	return func(topic, key string, payload []byte) error {
		id++
		return conn.WriteMessage(websocket.BinaryMessage, p.change(id, topic, key, payload))
	}, nil
}

// discard reads a connection until it ends.
func discard(conn *websocket.Conn) {
	for err := conn.SetReadDeadline(time.Time{}); err == nil; {
		_, _, err = conn.NextReader()
	}
}
