package main

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/gorilla/websocket"
)

// A peer runs a server that fans changes out, and encodes the messages that clients send to it.
type peer interface {
	serve(ctx context.Context, dir string, web, text net.Listener) error
	subprotocols() []string
	// subscribeMessages returns the messages that subscribe a new connection to a topic.
	// The server answers each with one message.
	subscribeMessages(topic string) [][]byte
	// change returns the message that sets a key of a topic. The id must be above 2,
	// because subscribeMessages may use 1 and 2.
	change(id int, topic, key string, payload []byte) []byte
}

const (
	winnowName       = "Winnow"
	plainTrackerName = "plain tracker"
	tunedTrackerName = "tuned tracker"
	membersName      = "members"
	adminsName       = "admins"
	gorillaName      = "gorilla"
	centrifugeName   = "centrifuge"
	tunedName        = "tuned centrifuge"
	shortDelayName   = "centrifuge, 10 ms delay"
	longDelayName    = "centrifuge, 50 ms delay"
)

var peers = map[string]peer{
	winnowName:       winnow{},
	plainTrackerName: winnow{rules: plainTrackerRules},
	tunedTrackerName: winnow{rules: tunedTrackerRules},
	membersName:      winnow{rules: roomRules},
	adminsName:       winnow{rules: roomRules},
	gorillaName:      &gorilla{},
	centrifugeName:   centrifugePeer{},
	tunedName:        centrifugePeer{tuned: true},
	shortDelayName:   centrifugePeer{tuned: true, writeDelay: 10 * time.Millisecond},
	longDelayName:    centrifugePeer{tuned: true, writeDelay: 50 * time.Millisecond},
}

// centrifugeNames names centrifuge at each of its settings.
var centrifugeNames = []string{centrifugeName, tunedName, shortDelayName, longDelayName}

func serveHTTP(ctx context.Context, web net.Listener, handler http.Handler) error {
	s := &http.Server{Handler: handler, ReadHeaderTimeout: stepTimeout}
	context.AfterFunc(ctx, func() { _ = s.Close() })
	if err := s.Serve(web); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// stepTimeout is how long one step of a workload may take, so that a lost message ends the run.
const stepTimeout = 3 * time.Minute

// dial opens a connection that is closed with the process.
func (p *process) dial() (*websocket.Conn, error) {
	dialer := websocket.Dialer{Subprotocols: p.subprotocols(), HandshakeTimeout: stepTimeout}
	conn, _, err := dialer.Dial("ws://"+p.Web+"/v1/sync", nil) //nolint:bodyclose // The library says that there is no need.
	if err != nil {
		return nil, err
	}
	p.closeOnStop(conn)
	return conn, conn.SetReadDeadline(time.Now().Add(stepTimeout))
}

func (p *process) subscribe(topic string) (*websocket.Conn, error) {
	conn, err := p.dial()
	if err != nil {
		return nil, err
	}
	for _, message := range p.subscribeMessages(topic) {
		if err := conn.WriteMessage(websocket.BinaryMessage, message); err != nil {
			return nil, err
		}
		if _, _, err := conn.ReadMessage(); err != nil {
			return nil, err
		}
	}
	return conn, nil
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
	if err := conn.SetReadDeadline(time.Time{}); err != nil {
		return
	}
	for {
		if _, _, err := conn.NextReader(); err != nil {
			return
		}
	}
}
