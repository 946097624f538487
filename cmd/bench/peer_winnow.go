package main

import (
	"context"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/cmd/internal/headroom"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// winnow is the server as `winnow serve` starts it, with every setting at its default.
type winnow struct {
	// rules is a configuration file without its auth section. If it is empty, the server
	// checks no tokens.
	rules string
}

func (w winnow) serve(ctx context.Context, dir string, web, text net.Listener) error {
	headroom.Keep()
	config := server.Config{Data: dir, Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))}
	if w.rules != "" {
		application, err := readApplication(dir, w.rules)
		if err != nil {
			return err
		}
		config.Application = &application
	}
	s, err := server.Open(config)
	if err != nil {
		return err
	}
	return s.Serve(ctx, web, text)
}

func (winnow) subprotocols() []string { return []string{wire.MessagePack.Subprotocol()} }

func (winnow) subscribeMessages(topic string) [][]byte {
	return [][]byte{wire.MessagePack.AppendRequests(nil, watch(1, query.Under("topics", query.Fields(topic))))}
}

func (winnow) change(id int, topic, key string, payload []byte) []byte {
	w := graph.Set(graph.String(string(payload))).At("topics", topic, key)
	return wire.MessagePack.AppendRequests(nil, wire.Request{Op: wire.OpWrite, ID: uint64(id), Write: w})
}

func watch(id int, q query.Query) wire.Request {
	return wire.Request{Op: wire.OpWatch, ID: uint64(id), Query: q.Plain()}
}

// exchange sends requests to Winnow, and returns the next frame with any parts, and its size.
func exchange(conn *websocket.Conn, requests ...wire.Request) (*wire.Frame, int, error) {
	if err := conn.SetReadDeadline(time.Now().Add(stepTimeout)); err != nil {
		return nil, 0, err
	}
	if err := send(conn, requests...); err != nil {
		return nil, 0, err
	}
	return nextFrame(conn)
}

func send(conn *websocket.Conn, requests ...wire.Request) error {
	return conn.WriteMessage(websocket.BinaryMessage, wire.MessagePack.AppendRequests(nil, requests...))
}

func nextFrame(conn *websocket.Conn) (*wire.Frame, int, error) {
	for {
		_, message, err := conn.ReadMessage()
		if err != nil {
			return nil, 0, err
		}
		frame, err := decodeFrame(message)
		if err != nil {
			return nil, 0, err
		}
		if len(frame.Parts) > 0 {
			return frame, len(message), nil
		}
	}
}

// decodeFrame decodes a message from Winnow, and fails if any of its parts is an error.
func decodeFrame(message []byte) (*wire.Frame, error) {
	frame, err := wire.MessagePack.DecodeFrame(message)
	if err != nil {
		return nil, err
	}
	for _, part := range frame.Parts {
		if part.Err != nil {
			return nil, part.Err
		}
	}
	return frame, nil
}

// fill writes n rows under a path, in commits of 500 rows.
func fill(conn *websocket.Conn, n int, row func(int) (string, graph.Write), under ...string) error {
	const perCommit = 500
	for first := 0; first < n; first += perCommit {
		rows := map[string]graph.Write{}
		for i := first; i < min(n, first+perCommit); i++ {
			k, w := row(i)
			rows[k] = w
		}
		if _, _, err := exchange(conn, wire.Request{Op: wire.OpWrite, ID: 1, Write: graph.Merge(rows).At(under...)}); err != nil {
			return err
		}
	}
	return nil
}
