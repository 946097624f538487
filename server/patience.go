package server

import (
	"context"
	"io"
	"net/http"
	"time"
)

// This file is how long a peer may take. Deadlines measure progress, so a slow
// peer is served whatever the size of a message, and a stalled one is dropped.

// patience returns when to give up on a peer that does nothing from now on.
func (s *Server) patience() time.Time { return time.Now().Add(3 * s.config.Heartbeat) }

const chunkBytes = 64 << 10

func inChunks(b []byte, send func([]byte) error) (err error) {
	for len(b) > 0 && err == nil {
		n := min(len(b), chunkBytes)
		err, b = send(b[:n]), b[n:]
	}
	return err
}

// extend moves the deadline of an HTTP request, without undoing interruptOnAbort.
// Errors are dropped because not every wrapper of a ResponseWriter has deadlines.
func (s *Server) extend(setDeadline func(time.Time) error) {
	if s.running.Err() != nil {
		return
	}
	_ = setDeadline(s.patience())
	if s.running.Err() != nil {
		_ = setDeadline(time.Now())
	}
}

// interruptOnAbort keeps a stalled peer from holding up Close.
func (s *Server) interruptOnAbort(w http.ResponseWriter) (stop func()) {
	interrupted := make(chan struct{})
	cancel := context.AfterFunc(s.running, func() {
		defer close(interrupted)
		control := http.NewResponseController(w)
		_, _ = control.SetReadDeadline(time.Now()), control.SetWriteDeadline(time.Now())
	})
	return func() {
		if !cancel() {
			<-interrupted // w must not be used after its handler
		}
	}
}

// send writes to a response for as long as the peer keeps reading.
func (s *Server) send(w http.ResponseWriter, b []byte) error {
	control := http.NewResponseController(w)
	return inChunks(b, func(chunk []byte) error {
		s.extend(control.SetWriteDeadline)
		_, err := w.Write(chunk)
		return err
	})
}

// progress reports each piece of a long message as a sign of life.
type progress struct {
	io.Reader
	alive func()
}

func (p progress) Read(b []byte) (int, error) {
	n, err := p.Reader.Read(b)
	if err == nil {
		p.alive()
	}
	return n, err
}
