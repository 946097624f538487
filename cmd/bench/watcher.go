package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// watchID is the id of a watcher's watch.
const watchID = 1

// A watcher is a connection with one watch, and its result.
type watcher struct {
	conn   *websocket.Conn
	query  query.Query
	result cache.Result
	token  wire.ResumeToken // of the last frame that was applied
}

func startWatcher(conn *websocket.Conn, q query.Query) (*watcher, error) {
	frame, _, err := exchange(conn, watch(watchID, q))
	if err != nil {
		return nil, err
	}
	w := &watcher{conn: conn, query: q}
	return w, w.apply(frame)
}

func (w *watcher) apply(frame *wire.Frame) error {
	w.token = frame.Token
	for _, part := range frame.Parts {
		if part.ID != watchID {
			continue
		}
		if part.Result != nil {
			w.result = cache.NewResult(w.query.Plain(), part.Result.Graph)
		} else if err := w.result.Apply(part.Change.Graph); err != nil {
			return err
		}
	}
	return nil
}

// applyNext waits for the next frame with any parts, and applies it.
func (w *watcher) applyNext() error {
	if err := w.conn.SetReadDeadline(time.Now().Add(stepTimeout)); err != nil {
		return err
	}
	frame, _, err := nextFrame(w.conn)
	if err != nil {
		return err
	}
	return w.apply(frame)
}

// write sends a write, applies changes until it is acknowledged, and returns the result as JSON.
func (w *watcher) write(write graph.Write) (string, error) {
	frame, _, err := exchange(w.conn, wire.Request{Op: wire.OpWrite, ID: watchID + 1, Write: write})
	for err == nil {
		if err := w.apply(frame); err != nil {
			return "", err
		}
		if slices.ContainsFunc(frame.Parts, func(part wire.Part) bool { return part.Written != nil }) {
			return resultJSON(&w.result, w.query)
		}
		frame, _, err = nextFrame(w.conn)
	}
	return "", err
}

// check returns an error if the result, as JSON, is not want.
func (w *watcher) check(want string) error {
	got, err := resultJSON(&w.result, w.query)
	return expect(got, want, err)
}

func resultJSON(result *cache.Result, q query.Query) (string, error) {
	answer, err := result.Answer()
	if err != nil {
		return "", err
	}
	text, err := answer.JSON(q)
	return string(text), err
}

// expect returns err if it is not nil, and otherwise an error if got is not want.
func expect(got, want string, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("the result is %.300s, and should be %.300s", got, want)
	}
	return err
}
