package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// socketBuffers are pooled so that an idle connection holds none.
var socketBuffers sync.Pool

// A socket is one WebSocket connection. Its one goroutine feeds its session with
// requests, and the session pushes its frames.
type socket struct {
	server  *Server
	conn    *websocket.Conn
	dialect dialect
	session *live.Session
	pass    *access.Pass
	pinger  atomic.Pointer[time.Timer]
	heard   atomic.Int64 // messages since the last ping
	// controls counts the control messages that are under way, and a close for good.
	controls atomic.Int32
}

// A dialect is the messages of one protocol. Its methods run side by side.
type dialect interface {
	// take gives the session the requests of a message. With a refusal, it has only
	// the start of the message.
	take(ctx context.Context, message []byte, refusal error) error
	// Pack and Send are those of a [live.Outlet].
	Pack(*wire.Frame)
	Send() error
	// conclude says what is left to say when the session has ended.
	conclude(cause error) error
	// prod asks the peer for a sign of life, which is due every so often.
	prod() error
	prodEvery() time.Duration
}

// upgrade turns a request into a socket.
func (s *Server) upgrade(w http.ResponseWriter, r *http.Request, subprotocols []string, speak func(*socket) dialect) error {
	upgrader := websocket.Upgrader{
		ReadBufferSize: 512, WriteBufferSize: 4096, WriteBufferPool: &socketBuffers, Subprotocols: subprotocols,
		CheckOrigin: func(*http.Request) bool { return true }, // as the front has
		Error: func(w http.ResponseWriter, _ *http.Request, _ int, cause error) {
			s.replyError(w, wire.BadRequest.Errorf("%v", cause))
		},
	}
	// The connection outlives the handler, which frees the HTTP server's buffers.
	_, leave, err := s.connect(context.Background())
	if err != nil {
		return err
	}
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		leave()
		return nil //nolint:nilerr // The upgrader has replied.
	}
	k := &socket{server: s, conn: conn}
	k.session, k.pass = s.openSession(r)
	k.dialect = speak(k)
	unlist := s.roster.add("WebSocket", conn.RemoteAddr().String(), k.pass, k.session)
	k.start(func() {
		k.pass.Close()
		unlist()
		leave()
	})
	return nil
}

// start serves the connection, and calls closed after it.
func (k *socket) start(closed func()) {
	// A context that has children takes several times the memory.
	ctx, cancel := context.WithCancelCause(context.Background())
	end := func(cause error) {
		cancel(cause)
		_ = k.conn.Close()
		k.session.Wake()
	}
	stopAborting := context.AfterFunc(k.server.running, func() { end(errStopping) })
	k.ping(ctx)
	stopDraining := context.AfterFunc(k.server.draining, k.session.Drain)
	var reading sync.WaitGroup
	reading.Add(1)
	k.conn.SetPongHandler(func(string) error { return k.alive() })
	k.conn.SetPingHandler(func(data string) error {
		// The library's own would leave a short deadline behind, for [syncSocket.writeShort].
		_ = k.control(websocket.PongMessage, []byte(data)) // the next frame fails too
		return nil
	})
	agree := k.conn.CloseHandler()
	k.conn.SetCloseHandler(func(code int, text string) error {
		k.controls.Add(1)
		return agree(code, text)
	})
	go k.receive(ctx, func(err error) {
		end(err)
		reading.Done()
	})
	k.session.Push(ctx, outlet{k.dialect, func(err error) {
		err = cmp.Or(k.dialect.conclude(err), err)
		if farewell := closeMessage(err); farewell != nil {
			linger := time.AfterFunc(lingerTime, func() { end(err) })
			_ = k.control(websocket.CloseMessage, farewell)
			reading.Wait()
			linger.Stop()
		}
		end(err)
		reading.Wait()
		stopDraining()
		stopAborting()
		k.pinger.Load().Stop()
		k.session.Close()
		k.server.config.Logger.Debug("connection ended", "peer", k.conn.RemoteAddr(), "cause", context.Cause(ctx))
		closed()
	}})
}

type outlet struct {
	dialect
	end func(error)
}

func (o outlet) End(err error) { o.end(err) }

// closeMessage returns what tells a client why the server ends its session, if anything.
func closeMessage(err error) []byte {
	const maxReason = 123
	switch {
	case errors.Is(err, live.ErrDrained):
		return websocket.FormatCloseMessage(websocket.CloseGoingAway, wire.Draining)
	case errors.Is(err, wire.Unauthorized):
		return websocket.FormatCloseMessage(wire.CloseUnauthorized, clipped(err.Error(), maxReason))
	case errors.Is(err, wire.Unavailable):
		return websocket.FormatCloseMessage(websocket.CloseTryAgainLater, clipped(err.Error(), maxReason))
	}
	return nil
}

// ping keeps pings going whatever the session is busy with. The pongs show that
// a client which has nothing to say is still there.
func (k *socket) ping(ctx context.Context) {
	timer := time.AfterFunc(k.dialect.prodEvery(), func() {
		if ctx.Err() == nil {
			k.ping(ctx)
			k.heard.Store(0)
			_ = k.dialect.prod()
		}
	})
	k.pinger.Store(timer)
}

func (k *socket) control(kind int, data []byte) error {
	k.controls.Add(1)
	if kind != websocket.CloseMessage {
		defer k.controls.Add(-1)
	}
	return k.conn.WriteControl(kind, data, k.server.patience())
}

// alive gives the peer more time before it counts as gone.
func (k *socket) alive() error { return k.conn.NetConn().SetReadDeadline(k.server.patience()) }

// receive takes messages until the connection fails. A message grows the stack, which is
// most of what an idle connection costs. So unless the client is busy, a new goroutine
// waits for the next.
func (k *socket) receive(ctx context.Context, ended func(error)) {
	const busy = 16
	err := k.alive()
	for err == nil {
		var r io.Reader
		_, r, err = k.conn.NextReader()
		if err == nil {
			err = k.takeMessage(ctx, r)
		}
		if err == nil && k.heard.Add(1) < busy {
			go k.receive(ctx, ended)
			return
		} else if err == nil {
			err = k.alive()
		}
	}
	ended(err)
}

func (k *socket) takeMessage(ctx context.Context, r io.Reader) error {
	r = progress{r, func() { _ = k.alive() }} // the next read fails if this does
	limit := k.server.config.Limits.MessageBytes
	message, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err == nil && len(message) > limit {
		_, err = io.Copy(io.Discard, r)
	}
	if err != nil {
		return err
	}
	if len(message) > limit {
		err = k.server.tooLarge()
	}
	// When the sender is about to close the connection, this reads on to see the peer agree.
	if err := k.dialect.take(ctx, message, err); err != nil && !k.endsSession(ctx, err) {
		return err
	}
	return nil
}

// endsSession reports whether the error of a message also ends the session with a close message.
func (k *socket) endsSession(ctx context.Context, err error) bool {
	if errors.Is(err, wire.Unavailable) {
		// It may be from a copy that is behind, of which the session learns nothing.
		_, err = k.pass.Viewer(ctx)
	}
	return closeMessage(err) != nil
}

func (k *socket) write(kind int, message []byte) error {
	_ = k.conn.SetWriteDeadline(k.server.patience()) // it only notes the time
	if len(message) <= chunkBytes {
		return k.conn.WriteMessage(kind, message)
	}
	w, err := k.conn.NextWriter(kind)
	if err != nil {
		return err
	}
	// Pings queue behind a long message, so its progress has to stand in for pongs.
	err = inChunks(message, func(chunk []byte) error {
		_, err := w.Write(chunk)
		return errors.Join(err, k.alive(), k.conn.SetWriteDeadline(k.server.patience()))
	})
	return errors.Join(err, w.Close())
}
