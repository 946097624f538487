package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// serveWatch sends the whole result of a query as a server-sent event each time
// it changes.
func (s *Server) serveWatch(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	text, given := r.URL.Query()["q"]
	if !given {
		return wire.BadQuery.Errorf("/v1/watch needs a query, percent-encoded, in the parameter q")
	}
	q, err := query.ParseJSON([]byte(text[0]))
	if err != nil {
		return err
	}
	session, pass := s.openSession(r)
	defer pass.Close()
	defer session.Close()
	return s.stream(ctx, w, r, session, pass, q, &eventStream{query: q})
}

// An eventFormat words the events of one watch.
type eventFormat interface {
	event(*wire.Frame) ([]byte, error)
	// failure is the last event of a stream.
	failure(error) []byte
}

// stream watches a query in a session. It returns what goes wrong before the first event.
func (s *Server) stream(ctx context.Context, w http.ResponseWriter, r *http.Request, session *live.Session, pass *access.Pass, q query.Query, format eventFormat) error {
	ctx, leave, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer leave()
	defer s.roster.add("event stream", r.RemoteAddr, pass, session)()
	if err := session.Handle(ctx, wire.Request{Op: wire.OpWatch, ID: 1, Query: q}); err != nil {
		return err
	}
	defer context.AfterFunc(s.draining, session.Drain)()

	control := http.NewResponseController(w)
	for started := false; ; started = true {
		frame, err := session.Next(ctx)
		if err != nil && started && !errors.Is(err, wire.Unauthorized) {
			return nil //nolint:nilerr // The client has left, or is to reconnect.
		}
		var event []byte
		if err == nil {
			event, err = format.event(frame)
		}
		switch {
		case err != nil && !started:
			return err
		case err != nil:
			event = format.failure(err)
		case !started:
			announceEvents(w)
		}
		if s.send(w, event) != nil || control.Flush() != nil || err != nil || r.Method == http.MethodHead {
			return nil //nolint:nilerr // It is too late for a status.
		}
	}
}

func announceEvents(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
}

const heartbeatEvent = ": heartbeat\n\n"

// An eventStream turns the frames of one watch into events.
type eventStream struct {
	query  query.Query
	result cache.Result
}

func (*eventStream) failure(err error) []byte {
	return fmt.Appendf(nil, "event: error\ndata: %s\n\n", errorBody(wire.ErrorOf(err)))
}

func (e *eventStream) event(frame *wire.Frame) ([]byte, error) {
	if len(frame.Parts) == 0 {
		return []byte(heartbeatEvent), nil
	}
	switch part := frame.Parts[0]; {
	case part.Err != nil:
		return nil, part.Err
	case part.Result != nil:
		e.result = cache.NewResult(e.query, part.Result.Graph)
	default:
		if err := e.result.Apply(part.Change.Graph); err != nil {
			return nil, err
		}
	}
	answer, err := e.result.Answer()
	if err != nil {
		return nil, err
	}
	body, err := resultBody(answer, e.query, frame.Clock)
	return fmt.Appendf(nil, "data: %s\n\n", body), err
}
