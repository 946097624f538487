package server

import (
	"bytes"
	"context"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/web"
	"github.com/winnow-sync/winnow/sync/wire"
)

// routeExplorer adds the routes of docs/explorer.md. The files hold no data and show
// the sign-in, so they are for everybody.
func (s *Server) routeExplorer(route func(method, path string, h handler)) {
	route(http.MethodGet, "/{$}", s.serveAsset(web.ExplorerPage))
	route(http.MethodGet, "/explorer.js", s.serveAsset(web.ExplorerScript))
	route(http.MethodGet, "/explorer.css", s.serveAsset(web.ExplorerStyle))
	route(http.MethodGet, "/explorer.svg", s.serveAsset(web.ExplorerIcon))

	guarded := func(method, name string, h handler, parameters ...string) {
		route(method, "/v1/explorer/"+name, taking(s.forAdmins("the explorer", h), parameters...))
	}
	guarded(http.MethodGet, "status", s.serveStatus)
	guarded(http.MethodGet, "connections", s.serveRoster, "before")
	guarded(http.MethodPost, "node", s.serveNode)
	guarded(http.MethodPost, "explain", s.serveExplain)
	guarded(http.MethodPost, "text", s.serveConsole)
}

func (s *Server) replyWith(w http.ResponseWriter, value any) error {
	// An embedding program's users, and its peers' addresses, need not be UTF-8.
	body, err := json.Marshal(value, jsontext.AllowInvalidUTF8(true))
	if err == nil {
		w.Header().Set("Cache-Control", "no-store")
		s.reply(w, http.StatusOK, body)
	}
	return err
}

// shownPass returns the pass of a request, with its user settled.
func (s *Server) shownPass(ctx context.Context, r *http.Request) *access.Pass {
	pass := s.pass(r, nil)
	pass.Show(ctx, "")
	return pass
}

func (s *Server) serveStatus(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	return s.replyWith(w, struct {
		Clock   graph.Clock `json:"clock"`
		Version string      `json:"version"`
		User    string      `json:"user"`
	}{s.tree.Latest().Clock(), Version(), s.shownPass(ctx, r).User()})
}

// serveConsole is a text connection that sends the body, and ends.
func (s *Server) serveConsole(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	requests, err := s.body(w, r)
	if err != nil {
		return err
	}
	ctx, leave, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer leave()
	defer s.roster.add("console", r.RemoteAddr, s.shownPass(ctx, r), nil)()
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	replies := consoleWriter{patientWriter: patientWriter{s, w}}
	if err := s.text.Serve(ctx, r.RemoteAddr, bytes.NewReader(requests), &replies); err != nil && !replies.begun {
		return wire.BadRequest.Errorf("the text protocol has no reply: %v", err)
	}
	return nil // a reply that was cut short lacks its newline
}

// A consoleWriter sends replies at once, since a later request may wait for long.
type consoleWriter struct {
	patientWriter
	begun bool
}

func (w *consoleWriter) Write(b []byte) (int, error) {
	w.begun = true
	n, err := w.patientWriter.Write(b)
	_ = http.NewResponseController(w.response).Flush() // the next write fails if the peer has left
	return n, err
}
