package explorer

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/server/web"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Explorer serves the explorer of one server.
type Explorer struct {
	*transport.Transport
	Tree *tree.Tree
	Text *text.Server
	// Version is the server's.
	Version string
	// RequestTime bounds the work on listing one node.
	RequestTime time.Duration
}

// AddRoutes adds the explorer to its transport. Its files hold no data and show the sign-in, so
// they are served to everybody.
func (e Explorer) AddRoutes() {
	e.Route(http.MethodGet, "/{$}", e.Wrap(web.ExplorerPage))
	e.Route(http.MethodGet, "/explorer.js", e.Wrap(web.ExplorerScript))
	e.Route(http.MethodGet, "/explorer.css", e.Wrap(web.ExplorerStyle))
	e.Route(http.MethodGet, "/explorer.svg", e.Wrap(web.ExplorerIcon))

	forAdmins := func(method, name string, h transport.Handler, parameters ...string) {
		e.Route(method, "/v1/explorer/"+name, transport.WithParameters(e.ForAdmins("the explorer", h), parameters...))
	}
	forAdmins(http.MethodGet, "status", e.serveStatus)
	forAdmins(http.MethodGet, "connections", e.serveConnections, "before")
	forAdmins(http.MethodPost, "node", e.serveNode)
	forAdmins(http.MethodPost, "explain", e.serveExplain)
	forAdmins(http.MethodPost, "text", e.serveConsole)
}

func (e Explorer) replyWith(w http.ResponseWriter, value any) error {
	// The names of an embedding program's users, and its peers' addresses, need not be UTF-8.
	body, err := json.Marshal(value, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	e.Reply(w, http.StatusOK, body)
	return nil
}

// checkedPass returns the pass of a request after its token has been checked, so that it knows its user.
func (e Explorer) checkedPass(ctx context.Context, r *http.Request) *access.Pass {
	pass := e.Pass(r)
	pass.Show(ctx, "")
	return pass
}

func (e Explorer) serveStatus(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	return e.replyWith(w, struct {
		Clock   graph.Clock `json:"clock"`
		Version string      `json:"version"`
		User    string      `json:"user"`
	}{e.Tree.Latest().Clock(), e.Version, e.checkedPass(ctx, r).User()})
}

// serveConsole treats a request as a text connection that sends the body and then ends.
func (e Explorer) serveConsole(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	requests, err := e.Body(w, r)
	if err != nil {
		return err
	}
	ctx, leave, err := e.Connect(ctx)
	if err != nil {
		return err
	}
	defer leave()
	defer e.Connections.Add(&transport.Connection{Kind: transport.Console, Peer: r.RemoteAddr, Pass: e.checkedPass(ctx, r)})()
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	replies := &consoleWriter{writer: e.Writer(w), control: http.NewResponseController(w)}
	err = e.Text.Serve(ctx, r.RemoteAddr, bytes.NewReader(requests), replies)
	if err != nil && !replies.started {
		return wire.BadRequest.Errorf("the text protocol has no reply: %v", err)
	}
	return nil // the page recognizes a reply that was cut short by its missing newline
}

// A consoleWriter sends each reply at once, since a later request may wait for long.
type consoleWriter struct {
	writer  io.Writer
	control *http.ResponseController
	started bool
}

func (w *consoleWriter) Write(b []byte) (int, error) {
	w.started = true
	n, err := w.writer.Write(b)
	_ = w.control.Flush() // if the peer has left, the next write fails
	return n, err
}
