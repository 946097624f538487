package graffyhttp

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Name is the interface's name in the configuration, and the kind of its forwarded writes.
const Name = "graffy"

// Routes serves one service.
type Routes struct {
	*transport.Transport
	Service *graffy.Service
	Tree    *tree.Tree
}

// AddRoutes adds /graffy to the transport.
func (g Routes) AddRoutes() {
	g.Handle("/graffy", g.serve)
	g.Handle("/graffy/", g.serve)
}

// serve chooses among the transports, which share one URL, and words errors as Graffy does.
func (g Routes) serve(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	r = withRepairedURL(r)
	var serve transport.Handler
	switch {
	case r.Method == http.MethodPost:
		serve = transport.WithParameters(g.serveRequest, "op", "opts", "token")
	case r.Method != http.MethodGet:
		w.Header().Set("Allow", "GET, POST")
		g.replyText(w, http.StatusNotImplemented, "/graffy takes GET and POST")
		return nil
	case websocket.IsWebSocketUpgrade(r):
		serve = transport.WithParameters(g.serveSocket, "token")
	default:
		serve = transport.WithParameters(g.serveWatch, "q", "opts", "token")
	}
	if err := serve(ctx, w, r); err != nil {
		status := g.Refusal(w, err).Code.Status()
		if status == http.StatusUnprocessableEntity {
			status = http.StatusBadRequest
		}
		g.replyText(w, status, graffy.ErrorText(err))
	}
	return nil
}

// withRepairedURL turns "token=T?opts=" into two parameters. Graffy's client adds "?opts=" to its
// URL even if that has a parameter already.
func withRepairedURL(r *http.Request) *http.Request {
	token, rest, found := strings.Cut(r.URL.RawQuery, "?")
	if !found || !strings.HasPrefix(token, "token=") || strings.Contains(token, "&") {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.RawQuery = token + "&" + rest
	return r
}

func (g Routes) replyText(w http.ResponseWriter, status int, text string) {
	g.ReplyAs(w, "text/plain; charset=utf-8", status, []byte(text))
}

func (g Routes) serveRequest(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	token, err := graffy.Token([]byte(r.URL.Query().Get("opts")))
	if err != nil {
		return err
	}
	body, err := g.Body(w, r)
	if err != nil {
		return err
	}
	// The view is taken before the viewer, so that it is not newer than the rules.
	view := g.Tree.Latest()
	pass := g.Pass(r)
	pass.Show(ctx, token)
	viewer, err := transport.AdmittedViewer(ctx, pass, Name)
	if err != nil {
		return err
	}
	switch op := r.URL.Query().Get("op"); op {
	case "read":
		body, err = g.Service.Read(ctx, viewer, view, body)
	case "write":
		body, err = g.Service.WriteAs(ctx, viewer.Author(), body)
	default:
		err = wire.BadRequest.Errorf("the parameter op is read or write, not %.40q", op)
	}
	if err != nil {
		return err
	}
	g.Reply(w, http.StatusOK, body)
	return nil
}

func (g Routes) serveWatch(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	if !strings.Contains(r.Header.Get("Accept"), "text/event-stream") {
		return wire.BadRequest.Errorf("a GET of /graffy opens a WebSocket, or a watch if it accepts text/event-stream")
	}
	token, err := graffy.Token([]byte(r.URL.Query().Get("opts")))
	if err != nil {
		return err
	}
	session, pass := g.OpenSession(r)
	defer pass.Close()
	defer session.Close()
	pass.Show(ctx, token)
	session.Viewer = func(ctx context.Context) (live.Viewer, error) { return transport.AdmittedViewer(ctx, pass, Name) }
	if _, err := session.Viewer(ctx); err != nil {
		return err
	}
	watch, err := g.Service.Watch([]byte(r.URL.Query().Get("q")))
	if err == nil {
		err = g.Stream(ctx, w, r, session, pass, events{watch})
	}
	if err == nil || errors.Is(err, wire.TooMany) || errors.Is(err, wire.Unavailable) {
		return err
	}
	// A page cannot read the body of a stream whose status is an error, so this goes out as an event.
	transport.SetEventHeaders(w)
	_, _ = g.Writer(w).Write(events{}.Failure(g.Refusal(w, err))) // an error means that the client has gone
	return nil
}

// events is the [transport.EventFormat] of a watch.
type events struct{ *graffy.Watch }

func (e events) Events(frame *wire.Frame) (text []byte, err error) {
	var graphs [][]byte
	if len(frame.Parts) > 0 {
		graphs, err = e.Update(frame.Parts[0])
	}
	if len(graphs) == 0 {
		return []byte(transport.HeartbeatEvent), err
	}
	for _, packed := range graphs {
		text = fmt.Appendf(text, "data: %s\n\n", packed)
	}
	return text, nil
}

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

func (events) Failure(err error) []byte {
	return fmt.Appendf(nil, "event: graffyerror\ndata: %s\n\n", oneLine.Replace(graffy.ErrorText(err)))
}
