package transport

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/web"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// API serves the routes of docs/http.md.
type API struct {
	*Transport
	Node *cluster.Node
}

// AddRoutes also adds the answer for every path that has no route.
func (a API) AddRoutes() {
	a.Route(http.MethodPost, "/v1/read", WithParameters(a.serveRead, "asof"))
	a.Route(http.MethodPost, "/v1/write", WithParameters(a.serveWrite, "client", "seq"))
	a.Route(http.MethodGet, "/v1/watch", WithParameters(a.serveWatch, "q", "token"))
	a.Route(http.MethodGet, "/v1/sync", WithParameters(a.serveSync))
	a.Route(http.MethodGet, "/v1/backup", WithParameters(a.ForAdmins("a backup", a.serveBackup)))
	a.Route(http.MethodGet, "/winnow.js", a.Wrap(web.Client))
	a.Route(http.MethodGet, "/healthz", a.healthCheck(a.Node.Failure))
	a.Route(http.MethodGet, "/readyz", a.healthCheck(func() error { return cmp.Or(a.Node.Failure(), a.Node.Ready()) }))
	a.Handle("/", func(_ context.Context, _ http.ResponseWriter, r *http.Request) error {
		return wire.NotFound.Errorf("there is no route %.100q; use /v1/read, /v1/write, /v1/watch or /v1/sync", r.URL.Path)
	})
}

func (a API) healthCheck(check func() error) Handler {
	return func(_ context.Context, w http.ResponseWriter, _ *http.Request) error {
		if err := check(); err != nil {
			return wire.Unavailable.Errorf("%v", err)
		}
		a.Reply(w, http.StatusOK, []byte(`{"status":"ok"}`))
		return nil
	}
}

func (a API) serveRead(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := a.Body(w, r)
	if err != nil {
		return err
	}
	q, err := query.ParseJSON(body)
	if err != nil {
		return err
	}
	// The view is taken before the viewer, so that it is not newer than the rules.
	view := a.Node.Latest()
	viewer, err := a.Pass(r).Viewer(ctx)
	if err != nil {
		return err
	}
	if asof, given := r.URL.Query()["asof"]; given {
		view, err = a.pastView(ctx, viewer, asof[0])
		if err != nil {
			return err
		}
	}
	answer, err := live.Read(ctx, viewer, view, q.Plain())
	if err != nil {
		return err
	}
	body, err = resultBody(answer, q, view.Clock())
	if err != nil {
		return err
	}
	a.Reply(w, http.StatusOK, body)
	return nil
}

func (a API) pastView(ctx context.Context, viewer *access.Viewer, asof string) (*cache.View, error) {
	if err := viewer.RequireAdmin("asof"); err != nil {
		return nil, err
	}
	clock, err := strconv.ParseUint(asof, 10, 64)
	if err != nil {
		return nil, wire.BadRequest.Errorf("asof takes a clock, which is a whole number, not %.40q", asof)
	}
	if err := a.Node.Await(ctx, graph.Clock(clock)); err != nil {
		return nil, err
	}
	return a.Node.AsOf(graph.Clock(clock))
}

func resultBody(answer *graph.Graph, q query.Query, clock graph.Clock) ([]byte, error) {
	data, err := answer.JSON(q)
	return fmt.Appendf(nil, `{"data":%s,"clock":%d}`, data, clock), err
}

func (a API) serveWrite(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := a.Body(w, r)
	if err != nil {
		return err
	}
	parsed, err := graph.ParseWrite(body)
	if err != nil {
		return err
	}
	viewer, err := a.Pass(r).Viewer(ctx)
	if err != nil {
		return err
	}
	request := write.NewRequest(viewer.Author(), parsed)
	request.Once, err = writeNumber(r.URL.Query())
	if err != nil {
		return err
	}
	clock, err := a.Node.Apply(ctx, request).Wait()
	if err != nil {
		return err
	}
	a.Reply(w, http.StatusOK, fmt.Appendf(nil, `{"clock":%d}`, clock))
	return nil
}

// writeNumber returns the client and the number that a URL gives a write, or zero if it gives none.
func writeNumber(parameters url.Values) (wire.Once, error) {
	if len(parameters) == 0 {
		return wire.Once{}, nil
	}
	seq, err := strconv.ParseUint(parameters.Get("seq"), 10, 63)
	if err != nil || seq == 0 {
		return wire.Once{}, wire.BadRequest.Errorf("with client goes seq, a whole number above zero, not %.40q", parameters.Get("seq"))
	}
	client := parameters.Get("client")
	return wire.Once{Client: client, Seq: seq}, wire.CheckClient(client)
}

// serveBackup streams everything that the server holds, whatever any rule says.
func (a API) serveBackup(_ context.Context, w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodHead {
		return nil
	}
	if err := a.Node.Backup(a.Writer(w)); err != nil {
		// It is too late for a status. The reader finds that the stream lacks its checksum.
		a.Log.Warn("a backup was cut short", "peer", r.RemoteAddr, "error", err)
	}
	return nil
}
