package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"

	"github.com/gorilla/websocket"
)

// gorilla is the cheapest possible fan-out with gorilla/websocket: one loop that writes a
// prepared frame to each subscriber. It stores nothing, and one slow reader stops it.
type gorilla struct {
	mu     sync.Mutex
	topics map[string][]*websocket.Conn
}

func (g *gorilla) serve(ctx context.Context, _ string, web, _ net.Listener) error {
	g.topics = map[string][]*websocket.Conn{}
	upgrader := websocket.Upgrader{ReadBufferSize: 512, WriteBufferPool: new(sync.Pool)}
	return serveHTTP(ctx, web, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := upgrader.Upgrade(w, r, nil)
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			for {
				_, message, err := conn.ReadMessage()
				if err != nil {
					return
				}
				if err := g.handle(conn, message); err != nil {
					return
				}
			}
		}()
	}))
}

// handle carries out a message: "TOPIC" subscribes, and "TOPIC PAYLOAD" publishes.
func (g *gorilla) handle(conn *websocket.Conn, message []byte) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	topic, payload, isChange := bytes.Cut(message, []byte(" "))
	if !isChange {
		g.topics[string(topic)] = append(g.topics[string(topic)], conn)
		return conn.WriteMessage(websocket.BinaryMessage, topic)
	}
	prepared, err := websocket.NewPreparedMessage(websocket.BinaryMessage, payload)
	if err != nil {
		return err
	}
	for _, subscriber := range g.topics[string(topic)] {
		if err := subscriber.WritePreparedMessage(prepared); err != nil {
			return err
		}
	}
	return nil
}

func (*gorilla) subprotocols() []string { return nil }

func (*gorilla) subscribeMessages(topic string) [][]byte { return [][]byte{[]byte(topic)} }

func (*gorilla) change(_ int, topic, _ string, payload []byte) []byte {
	return fmt.Appendf(nil, "%s %s", topic, payload)
}
