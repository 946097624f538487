package transport

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/watched"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// EventFormat turns the frames of one watch into server-sent events.
type EventFormat interface {
	// Query returns what is to be watched.
	Query() query.Query
	// Events returns the events for a frame. Its error ends the stream.
	Events(*wire.Frame) ([]byte, error)
	// Failure returns the last event of a stream that has failed.
	Failure(error) []byte
}

// HeartbeatEvent is a comment, which keeps an idle stream alive.
const HeartbeatEvent = ": heartbeat\n\n"

// Stream watches a query in a session, and sends its events until the client leaves. It returns an
// error only if it has sent nothing.
func (t *Transport) Stream(ctx context.Context, w http.ResponseWriter, r *http.Request, session *live.Session, pass *access.Pass, format EventFormat) error {
	ctx, leave, err := t.Connect(ctx)
	if err != nil {
		return err
	}
	defer leave()
	defer t.Connections.Add(&Connection{Kind: EventStream, Peer: r.RemoteAddr, Pass: pass, Session: session})()
	if err := session.Handle(ctx, wire.Request{Op: wire.OpWatch, ID: 1, Query: format.Query()}); err != nil {
		return err
	}
	defer context.AfterFunc(t.Life.Accepting, session.Drain)()
	defer context.AfterFunc(ctx, session.Wake)()

	stream := &eventStream{transport: t, response: w, format: format, headOnly: r.Method == http.MethodHead, ended: make(chan error, 1)}
	session.Push(ctx, stream)
	err = <-stream.ended
	if !stream.started {
		return err
	}
	// After any other error the client has left, or is to reconnect.
	if stream.watchErr != nil || errors.Is(err, wire.Unauthorized) {
		_ = stream.write(format.Failure(err)) // an error means that the client has gone
	}
	return nil
}

// An eventStream is the [live.Outlet] that writes to a response, whose handler waits for its end.
type eventStream struct {
	transport *Transport
	response  http.ResponseWriter
	format    EventFormat
	headOnly  bool
	ended     chan error

	// started says that the response's headers have been sent.
	started bool
	// The last frame has given either events or watchErr.
	events   []byte
	watchErr error
}

var errHeadSent = errors.New("a HEAD request gets no more events")

func (s *eventStream) Pack(frame *wire.Frame) { s.events, s.watchErr = s.format.Events(frame) }

func (s *eventStream) Send() error {
	if s.watchErr != nil {
		return s.watchErr
	}
	if !s.started {
		SetEventHeaders(s.response)
		s.started = true
	}
	err := s.write(s.events)
	s.events = nil
	if err == nil && s.headOnly {
		return errHeadSent
	}
	return err
}

func (s *eventStream) End(err error) { s.ended <- err }

func (s *eventStream) write(events []byte) error {
	if _, err := s.transport.Writer(s.response).Write(events); err != nil {
		return err
	}
	return http.NewResponseController(s.response).Flush()
}

// SetEventHeaders makes a response an event stream.
func SetEventHeaders(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // nginx would otherwise hold events back
}

// serveWatch sends the whole result of a query as an event each time it changes.
func (t *Transport) serveWatch(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	text, given := r.URL.Query()["q"]
	if !given {
		return wire.BadQuery.Errorf("/v1/watch needs a query, percent-encoded, in the parameter q")
	}
	q, err := query.ParseJSON([]byte(text[0]))
	if err != nil {
		return err
	}
	session, pass := t.OpenSession(r)
	defer pass.Close()
	defer session.Close()
	return t.Stream(ctx, w, r, session, pass, &resultEvents{query: q})
}

// resultEvents is the format of /v1/watch.
type resultEvents struct {
	query  query.Query
	result watched.Result
}

func (e *resultEvents) Query() query.Query { return e.query }

func (e *resultEvents) Events(frame *wire.Frame) ([]byte, error) {
	if len(frame.Parts) == 0 {
		return []byte(HeartbeatEvent), nil
	}
	answer, err := e.result.Apply(e.query, frame.Parts[0])
	if err != nil {
		return nil, err
	}
	body, err := resultBody(answer, e.query, frame.Clock)
	return fmt.Appendf(nil, "data: %s\n\n", body), err
}

func (*resultEvents) Failure(err error) []byte {
	return fmt.Appendf(nil, "event: error\ndata: %s\n\n", errorBody(wire.ErrorOf(err)))
}
