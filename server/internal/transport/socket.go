package transport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/lifecycle"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Protocol is the messages that a socket carries. Its methods may run at the same time.
type Protocol interface {
	// Receive gives the session the requests of a message. If refusal is not nil, the message was
	// too large, and only its start is given.
	Receive(ctx context.Context, message []byte, refusal error) error
	// Pack and Send are those of a [live.Outlet].
	Pack(*wire.Frame)
	Send() error
	// Finish sends any last messages when the session has ended.
	Finish(cause error) error
	// Ping asks the peer for a sign of life. It is called once every PingInterval.
	Ping() error
	PingInterval() time.Duration
}

// Socket is one WebSocket connection. One goroutine at a time reads its messages and gives their
// requests to its session. It is that session's [live.Outlet]: Pack and Send come from its protocol.
type Socket struct {
	Protocol
	Session *live.Session
	Pass    *access.Pass

	transport *Transport
	conn      *websocket.Conn
	// ctx ends when the connection is closed. It has no parent, since a context with children takes
	// several times the memory.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	reading sync.WaitGroup
	// release undoes, after the connection, all that was set up for it.
	release func()

	pingTimer         atomic.Pointer[time.Timer]
	messagesSincePing atomic.Int64
	// controls counts the control messages that are being written. A close stays counted for good.
	controls atomic.Int32
}

// socketBuffers are pooled so that an idle connection holds none.
var socketBuffers sync.Pool

// Upgrade turns a request into a socket, which speaks the protocol that newProtocol returns.
func (t *Transport) Upgrade(w http.ResponseWriter, r *http.Request, subprotocols []string, newProtocol func(*Socket) Protocol) error {
	upgrader := websocket.Upgrader{
		ReadBufferSize: 512, WriteBufferSize: 4096, WriteBufferPool: &socketBuffers, Subprotocols: subprotocols,
		CheckOrigin: func(*http.Request) bool { return true }, // the OriginGuard has checked it
		Error: func(w http.ResponseWriter, _ *http.Request, _ int, cause error) {
			t.replyError(w, wire.BadRequest.Errorf("%v", cause))
		},
	}
	// The connection outlives this handler, whose return frees the HTTP server's buffers.
	_, leave, err := t.Connect(context.Background())
	if err != nil {
		return err
	}
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		leave()
		return nil //nolint:nilerr // The upgrader has replied.
	}
	s := &Socket{transport: t, conn: conn}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.Session, s.Pass = t.OpenSession(r)
	s.Protocol = newProtocol(s)
	s.start(leave)
	return nil
}

// start begins to serve the connection. End calls leave.
func (s *Socket) start(leave func()) {
	t := s.transport
	unlist := t.Connections.Add(&Connection{Kind: WebSocket, Peer: s.conn.RemoteAddr().String(), Pass: s.Pass, Session: s.Session})
	stopAborting := context.AfterFunc(t.Life.Running, func() { s.close(lifecycle.ErrStopping) })
	stopDraining := context.AfterFunc(t.Life.Accepting, s.Session.Drain)
	s.release = func() {
		stopDraining()
		stopAborting()
		unlist()
		leave()
	}
	s.handleControls()
	s.schedulePing()
	s.reading.Add(1)
	go s.readMessages()
	s.Session.Push(s.ctx, s)
}

func (s *Socket) handleControls() {
	s.conn.SetPongHandler(func(string) error { return s.extendReadDeadline() })
	// The library's own ping handler would leave a short write deadline behind, which
	// syncProtocol.writeShort would then meet.
	s.conn.SetPingHandler(func(data string) error {
		_ = s.WriteControl(websocket.PongMessage, []byte(data)) // if this fails, so does the next frame
		return nil
	})
	answerClose := s.conn.CloseHandler()
	s.conn.SetCloseHandler(func(code int, text string) error {
		s.controls.Add(1)
		return answerClose(code, text)
	})
}

// close closes the connection, and wakes the session so that it calls End.
func (s *Socket) close(cause error) {
	s.cancel(cause)
	_ = s.conn.Close()
	s.Session.Wake()
}

// End is called once, when the session has ended. It tells the client why, if the client should
// know, and releases the connection.
func (s *Socket) End(cause error) {
	cause = cmp.Or(s.Finish(cause), cause)
	if message := closeMessage(cause); message != nil {
		// The peer gets a moment to answer the close, which ends the reading.
		linger := time.AfterFunc(lingerTime, func() { s.close(cause) })
		_ = s.WriteControl(websocket.CloseMessage, message)
		s.reading.Wait()
		linger.Stop()
	}
	s.close(cause)
	s.reading.Wait()
	s.pingTimer.Load().Stop()
	s.Session.Close()
	s.Pass.Close()
	s.transport.Log.Debug("connection ended", "peer", s.conn.RemoteAddr(), "cause", context.Cause(s.ctx))
	s.release()
}

// maxCloseReason is the most bytes that a close message has room for.
const maxCloseReason = 123

// closeMessage returns what tells a client why the server ends its session, or nil.
func closeMessage(cause error) []byte {
	switch {
	case errors.Is(cause, live.ErrDrained):
		return websocket.FormatCloseMessage(websocket.CloseGoingAway, wire.Draining)
	case errors.Is(cause, wire.Unauthorized):
		return websocket.FormatCloseMessage(wire.CloseUnauthorized, Clip(cause.Error(), maxCloseReason))
	case errors.Is(cause, wire.Unavailable):
		return websocket.FormatCloseMessage(websocket.CloseTryAgainLater, Clip(cause.Error(), maxCloseReason))
	}
	return nil
}

// schedulePing keeps pings going whatever the session is busy with. The pongs show that
// a client which has nothing to say is still there.
func (s *Socket) schedulePing() {
	s.pingTimer.Store(time.AfterFunc(s.PingInterval(), func() {
		if s.ctx.Err() != nil {
			return
		}
		s.schedulePing()
		s.messagesSincePing.Store(0)
		_ = s.Ping() // a peer that gets no ping sends no pong, and its read deadline passes
	}))
}

// WriteControl sends a ping, a pong or a close.
func (s *Socket) WriteControl(kind int, data []byte) error {
	s.controls.Add(1)
	if kind != websocket.CloseMessage {
		defer s.controls.Add(-1)
	}
	return s.conn.WriteControl(kind, data, s.transport.deadline())
}

// extendReadDeadline gives the peer more time before it counts as gone.
func (s *Socket) extendReadDeadline() error {
	return s.conn.NetConn().SetReadDeadline(s.transport.deadline())
}

// busyMessages is how many messages between two pings make a client count as busy.
const busyMessages = 16

// readMessages reads until the connection fails. Handling a message grows the goroutine's stack,
// which is most of what an idle connection costs. So unless the client is busy, a new goroutine
// with a small stack waits for the next message.
func (s *Socket) readMessages() {
	for {
		if err := s.readMessage(); err != nil {
			s.close(err)
			s.reading.Done()
			return
		}
		if s.messagesSincePing.Add(1) < busyMessages {
			go s.readMessages()
			return
		}
	}
}

func (s *Socket) readMessage() error {
	if err := s.extendReadDeadline(); err != nil {
		return err
	}
	_, r, err := s.conn.NextReader()
	if err != nil {
		return err
	}
	return s.receive(r)
}

// receive reads one message, and gives it to the protocol.
func (s *Socket) receive(r io.Reader) error {
	r = progressReader{r, func() { _ = s.extendReadDeadline() }} // if this fails, so does the next read
	limit := s.transport.MaxMessage
	message, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if err != nil {
		return err
	}
	var refusal error
	if len(message) > limit {
		refusal = s.transport.messageTooLarge()
		if _, err := io.Copy(io.Discard, r); err != nil {
			return err
		}
	}
	err = s.Receive(s.ctx, message, refusal)
	if err != nil && s.endsSession(err) {
		return nil // End is about to send a close, and reading has to go on for the peer's answer
	}
	return err
}

// endsSession reports whether the error of a message also ends the session with a close message.
func (s *Socket) endsSession(err error) bool {
	if errors.Is(err, wire.Unavailable) {
		// The error may come from a replica that is behind, of which the session learns nothing.
		_, err = s.Pass.Viewer(s.ctx)
	}
	return closeMessage(err) != nil
}

// Write sends a message. Only one goroutine at a time may call it.
func (s *Socket) Write(kind int, message []byte) error {
	_ = s.conn.SetWriteDeadline(s.transport.deadline()) // the library only notes the time
	if len(message) <= chunkBytes {
		return s.conn.WriteMessage(kind, message)
	}
	w, err := s.conn.NextWriter(kind)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(message, chunkBytes) {
		_, err = w.Write(chunk)
		// Pings queue behind a long message, so its progress has to stand in for pongs.
		err = errors.Join(err, s.extendReadDeadline(), s.conn.SetWriteDeadline(s.transport.deadline()))
		if err != nil {
			break
		}
	}
	return errors.Join(err, w.Close())
}
