package transport

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"
)

// Deadlines here measure progress, not whole messages. So a slow peer is served whatever the size
// of a message, and a stalled peer is dropped.

// chunkBytes is how much of a message has to pass before each deadline.
const chunkBytes = 64 << 10

// deadline returns when to give up on a peer that does nothing from now on.
func (t *Transport) deadline() time.Time { return time.Now().Add(3 * t.Heartbeat) }

// extend moves a deadline of an HTTP request. Errors are dropped, because not every wrapper of a
// ResponseWriter has deadlines.
func (t *Transport) extend(setDeadline func(time.Time) error) {
	if t.Life.Running.Err() != nil {
		return
	}
	_ = setDeadline(t.deadline())
	// If the server has aborted meanwhile, this call may have undone interruptOnAbort.
	if t.Life.Running.Err() != nil {
		_ = setDeadline(time.Now())
	}
}

// interruptOnAbort keeps a stalled peer from holding up a server that stops.
func (t *Transport) interruptOnAbort(w http.ResponseWriter) (stop func()) {
	interrupted := make(chan struct{})
	cancel := context.AfterFunc(t.Life.Running, func() {
		defer close(interrupted)
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now())
		_ = control.SetWriteDeadline(time.Now())
	})
	return func() {
		if !cancel() {
			<-interrupted // w must not be used after its handler has returned
		}
	}
}

// Writer returns a writer that writes to a response for as long as the peer keeps reading.
func (t *Transport) Writer(w http.ResponseWriter) io.Writer { return responseWriter{t, w} }

type responseWriter struct {
	transport *Transport
	response  http.ResponseWriter
}

func (w responseWriter) Write(b []byte) (int, error) {
	control := http.NewResponseController(w.response)
	for chunk := range slices.Chunk(b, chunkBytes) {
		w.transport.extend(control.SetWriteDeadline)
		if _, err := w.response.Write(chunk); err != nil {
			return 0, err
		}
	}
	return len(b), nil
}

// A progressReader reports each piece of a long message as a sign of life.
type progressReader struct {
	io.Reader
	onProgress func()
}

func (p progressReader) Read(b []byte) (int, error) {
	n, err := p.Reader.Read(b)
	if err == nil {
		p.onProgress()
	}
	return n, err
}
