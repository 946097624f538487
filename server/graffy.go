package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// serveGraffy serves all three of Graffy's transports, which share one URL.
func (s *Server) serveGraffy(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	// The client adds "?opts=" to its URL even if that has a parameter already.
	if token, rest, found := strings.Cut(r.URL.RawQuery, "?"); found && strings.HasPrefix(token, "token=") && !strings.Contains(token, "&") {
		r = r.Clone(r.Context())
		r.URL.RawQuery = token + "&" + rest
	}
	var serve handler
	switch {
	case r.Method == http.MethodPost:
		serve = taking(s.serveGraffyRequest, "op", "opts", "token")
	case r.Method != http.MethodGet:
		w.Header().Set("Allow", "GET, POST")
		s.replyText(w, http.StatusNotImplemented, "/graffy takes GET and POST")
		return nil
	case websocket.IsWebSocketUpgrade(r):
		serve = taking(s.serveGraffySocket, "token")
	default:
		serve = taking(s.serveGraffyWatch, "q", "opts", "token")
	}
	if err := serve(ctx, w, r); err != nil {
		status := s.noteError(w, err).Code.Status()
		if status == http.StatusUnprocessableEntity {
			status = http.StatusBadRequest
		}
		s.replyText(w, status, graffy.ErrorText(err))
	}
	return nil
}

func (s *Server) replyText(w http.ResponseWriter, status int, text string) {
	s.replyAs(w, "text/plain; charset=utf-8", status, []byte(text))
}

func (s *Server) serveGraffyRequest(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	token, err := graffy.Token([]byte(r.URL.Query().Get("opts")))
	if err != nil {
		return err
	}
	body, err := s.body(w, r)
	if err != nil {
		return err
	}
	// The view first, so that it is not newer than the rules.
	view, pass := s.tree.Latest(), s.pass(r, nil)
	pass.Show(ctx, token)
	viewer, err := s.admitted(ctx, "graffy", pass)
	switch op := r.URL.Query().Get("op"); {
	case err != nil:
	case op == "read":
		body, err = s.graffy.Read(ctx, viewer, view, body)
	case op == "write":
		body, err = s.graffy.Write(viewer.Bind(ctx), body)
	default:
		err = wire.BadRequest.Errorf("the parameter op is read or write, not %.40q", op)
	}
	if err == nil {
		s.reply(w, http.StatusOK, body)
	}
	return err
}

func (s *Server) serveGraffyWatch(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	if !strings.Contains(r.Header.Get("Accept"), "text/event-stream") {
		return wire.BadRequest.Errorf("a GET of /graffy opens a WebSocket, or a watch if it accepts text/event-stream")
	}
	token, err := graffy.Token([]byte(r.URL.Query().Get("opts")))
	if err != nil {
		return err
	}
	session, pass := s.openSession(r)
	defer pass.Close()
	defer session.Close()
	pass.Show(ctx, token)
	session.Viewer = func(ctx context.Context) (live.Viewer, error) { return s.admitted(ctx, "graffy", pass) }
	if _, err := session.Viewer(ctx); err != nil {
		return err
	}
	watch, err := s.graffy.Watch([]byte(r.URL.Query().Get("q")))
	if err == nil {
		err = s.stream(ctx, w, r, session, pass, watch.Query(), graffyEvents{watch})
	}
	if err == nil || errors.Is(err, wire.TooMany) || errors.Is(err, wire.Unavailable) {
		return err
	}
	// A page cannot read the body of a stream that has failed.
	announceEvents(w)
	_ = s.send(w, graffyEvents{}.failure(s.noteError(w, err))) // there is nobody to tell
	return nil
}

type graffyEvents struct{ watch *graffy.Watch }

func (e graffyEvents) event(frame *wire.Frame) (events []byte, err error) {
	var graphs [][]byte
	if len(frame.Parts) > 0 {
		graphs, err = e.watch.Update(frame.Parts[0])
	}
	if len(graphs) == 0 {
		return []byte(heartbeatEvent), err
	}
	for _, packed := range graphs {
		events = fmt.Appendf(events, "data: %s\n\n", packed)
	}
	return events, nil
}

var withinLine = strings.NewReplacer("\r", " ", "\n", " ")

func (graffyEvents) failure(err error) []byte {
	return fmt.Appendf(nil, "event: graffyerror\ndata: %s\n\n", withinLine.Replace(graffy.ErrorText(err)))
}

// A graffySocket speaks Graffy's protocol.
type graffySocket struct {
	*socket
	conversation *graffy.Conversation
	// identified says that a request has had the chance to show a token.
	identified atomic.Bool
	// writing keeps pings, which are ordinary messages here, apart from replies.
	writing sync.Mutex
	packed  [][]byte
}

func (s *Server) serveGraffySocket(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	return s.upgrade(w, r, nil, func(plain *socket) dialect {
		k := &graffySocket{socket: plain, conversation: s.graffy.Converse(plain.session)}
		k.session.Viewer = func(ctx context.Context) (live.Viewer, error) {
			if !k.identified.Load() {
				return k.pass.Viewer(ctx)
			}
			return s.admitted(ctx, "graffy", k.pass)
		}
		return k
	})
}

func (k *graffySocket) prodEvery() time.Duration {
	return min(k.server.config.Heartbeat, graffy.MaxPingInterval)
}

func (k *graffySocket) prod() error { return k.say(graffy.Ping()) }

func (k *graffySocket) take(ctx context.Context, message []byte, refusal error) error {
	m, err := graffy.ParseMessage(message, refusal)
	if err != nil {
		_ = k.control(websocket.CloseMessage, websocket.FormatCloseMessage(websocket.CloseInvalidFramePayloadData, err.Error()))
		return err
	}
	return k.conversation.Handle(ctx, m, func() {
		k.pass.Show(ctx, m.Token)
		k.identified.Store(true)
	})
}

func (k *graffySocket) Pack(frame *wire.Frame) { k.packed = k.conversation.Replies(frame) }

func (k *graffySocket) Send() error {
	err := k.say(k.packed...)
	k.packed = nil
	return err
}

// conclude fails the open requests of a client whose token is refused or cannot be checked.
// Graffy's client shows its user nothing of a close.
func (k *graffySocket) conclude(cause error) error {
	if !errors.Is(cause, wire.Unauthorized) && !errors.Is(cause, wire.Unavailable) {
		return nil
	}
	return k.say(k.conversation.End(cause)...)
}

func (k *graffySocket) say(messages ...[]byte) error {
	k.writing.Lock()
	defer k.writing.Unlock()
	for _, message := range messages {
		if err := k.write(websocket.TextMessage, message); err != nil {
			return err
		}
	}
	return nil
}
