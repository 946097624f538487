package server

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/web"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A handler returns an error only if it has written nothing.
type handler func(context.Context, http.ResponseWriter, *http.Request) error

func (s *Server) newRoutes() http.Handler {
	mux := http.NewServeMux()
	route := func(method, path string, h handler) {
		mux.Handle(method+" "+path, s.handle(h))
		mux.Handle(path, s.handle(func(_ context.Context, w http.ResponseWriter, r *http.Request) error {
			w.Header().Set("Allow", method)
			return wire.BadMethod.Errorf("%s takes %s, not %.20s", r.URL.Path, method, r.Method)
		}))
	}
	route(http.MethodGet, "/metrics", s.metricsHandler())
	route(http.MethodPost, "/v1/read", taking(s.serveRead, "asof"))
	route(http.MethodPost, "/v1/write", taking(s.serveWrite, "client", "seq"))
	route(http.MethodGet, "/v1/watch", taking(s.serveWatch, "q", "token"))
	route(http.MethodGet, "/v1/sync", taking(s.serveSync))
	route(http.MethodGet, "/v1/backup", taking(s.forAdmins("a backup", s.serveBackup)))
	route(http.MethodGet, "/winnow.js", s.serveAsset(web.Client))
	mux.Handle("/vertex", s.handle(s.serveVertex))
	mux.Handle("/vertex/", s.handle(s.serveVertex))
	mux.Handle("/graffy", s.handle(s.serveGraffy))
	mux.Handle("/graffy/", s.handle(s.serveGraffy))
	s.routeExplorer(route)
	route(http.MethodGet, "/healthz", s.probe(s.tree.Failure))
	route(http.MethodGet, "/readyz", s.probe(func() error { return cmp.Or(s.tree.Failure(), s.node.Ready()) }))
	for pattern, h := range s.config.Handlers {
		mux.Handle(pattern, s.handle(func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
			s.extend(http.NewResponseController(w).SetWriteDeadline)
			h.ServeHTTP(w, r.WithContext(ctx))
			return nil
		}))
	}
	mux.Handle("/", s.handle(func(_ context.Context, _ http.ResponseWriter, r *http.Request) error {
		return wire.NotFound.Errorf("there is no route %.100q; use /v1/read, /v1/write, /v1/watch or /v1/sync", r.URL.Path)
	}))
	return mux
}

func (s *Server) handle(h handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			// Here, since net/http also waits for a body that no handler reads.
			s.extend(http.NewResponseController(w).SetReadDeadline)
		}
		ctx, leave, err := s.enter(r.Context())
		if err == nil {
			defer leave()
			defer s.interruptOnAbort(w)()
			err = h(ctx, w, r)
		}
		if err != nil {
			s.replyError(w, err)
		}
	})
}

func (s *Server) serveAsset(asset http.Handler) handler {
	return func(_ context.Context, w http.ResponseWriter, r *http.Request) error {
		s.extend(http.NewResponseController(w).SetWriteDeadline)
		asset.ServeHTTP(w, r)
		return nil
	}
}

// probe answers whether a check passes.
func (s *Server) probe(check func() error) handler {
	return func(_ context.Context, w http.ResponseWriter, _ *http.Request) error {
		if err := check(); err != nil {
			return wire.Unavailable.Errorf("%v", err)
		}
		s.reply(w, http.StatusOK, []byte(`{"status":"ok"}`))
		return nil
	}
}

// taking refuses any URL parameter that h would not see. Ignoring a misspelt
// asof would pass the present off as the past.
func taking(h handler, names ...string) handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		parameters, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			return wire.BadRequest.Errorf("cannot read the URL's parameters (%v); percent-encode their values", err)
		}
		for name, values := range parameters {
			if !slices.Contains(names, name) {
				return wire.BadRequest.Errorf("%s has no parameter %.40q", r.URL.Path, name)
			} else if len(values) > 1 {
				return wire.BadRequest.Errorf("the parameter %s is given more than once", name)
			}
		}
		return h(ctx, w, r)
	}
}

func (s *Server) reply(w http.ResponseWriter, status int, body []byte) {
	s.replyAs(w, "application/json", status, body)
}

func (s *Server) replyAs(w http.ResponseWriter, contentType string, status int, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(status)
	_ = s.send(w, append(body, '\n')) // there is nobody to tell
}

func (s *Server) replyError(w http.ResponseWriter, err error) {
	refused := s.noteError(w, err)
	s.reply(w, refused.Code.Status(), errorBody(refused))
}

// noteError logs an error or sets the headers for it, as need be.
func (s *Server) noteError(w http.ResponseWriter, err error) *wire.Error {
	refused := wire.ErrorOf(err)
	if refused.Code == wire.Internal {
		s.config.Logger.Error("request failed", "error", err)
	}
	if refused.Code == wire.Unauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	return refused
}

func errorBody(refused *wire.Error) []byte {
	body, _ := json.Marshal(map[string]*wire.Error{"error": refused}) // two strings cannot fail
	return body
}

func resultBody(answer *graph.Graph, q query.Query, clock graph.Clock) ([]byte, error) {
	data, err := answer.JSON(q)
	return fmt.Appendf(nil, `{"data":%s,"clock":%d}`, data, clock), err
}

func (s *Server) tooLarge() error {
	return wire.TooLarge.Errorf("the message has more than %d bytes; send it in parts", s.config.Limits.MessageBytes)
}

func (s *Server) body(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	control, limited := http.NewResponseController(w), http.MaxBytesReader(w, r.Body, int64(s.config.Limits.MessageBytes))
	body, err := io.ReadAll(progress{limited, func() { s.extend(control.SetReadDeadline) }})
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, s.tooLarge()
	} else if err != nil {
		return nil, wire.BadRequest.Errorf("cannot read the body: %v", err)
	}
	_ = control.SetReadDeadline(time.Time{}) // its passing would cancel the request
	return body, nil
}

func (s *Server) serveRead(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := s.body(w, r)
	if err != nil {
		return err
	}
	q, err := query.ParseJSON(body)
	if err != nil {
		return err
	}
	// The view first, so that it is not newer than the rules.
	view := s.tree.Latest()
	viewer, err := s.viewer(ctx, r)
	if err != nil {
		return err
	}
	if asof, given := r.URL.Query()["asof"]; given {
		if err := viewer.RequireAdmin("asof"); err != nil {
			return err
		}
		clock, err := strconv.ParseUint(asof[0], 10, 64)
		if err != nil {
			return wire.BadRequest.Errorf("asof takes a clock, which is a whole number, not %.40q", asof[0])
		}
		if err := s.node.Await(ctx, graph.Clock(clock)); err != nil {
			return err
		}
		view, err = s.tree.AsOf(graph.Clock(clock))
		if err != nil {
			return err
		}
	}
	answer, err := live.Read(ctx, viewer, view, q.Plain())
	if err == nil {
		body, err = resultBody(answer, q, view.Clock())
	}
	if err == nil {
		s.reply(w, http.StatusOK, body)
	}
	return err
}

func (s *Server) serveWrite(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := s.body(w, r)
	if err != nil {
		return err
	}
	write, err := graph.ParseWrite(body)
	if err != nil {
		return err
	}
	viewer, err := s.viewer(ctx, r)
	if err != nil {
		return err
	}
	ctx = viewer.Bind(ctx)
	var commit live.Commit
	if parameters := r.URL.Query(); len(parameters) == 0 {
		commit = s.node.Write(ctx, write)
	} else {
		seq, err := strconv.ParseUint(parameters.Get("seq"), 10, 63)
		if err != nil || seq == 0 {
			return wire.BadRequest.Errorf("with client goes seq, a whole number above zero, not %.40q", parameters.Get("seq"))
		}
		if err := wire.CheckClient(parameters.Get("client")); err != nil {
			return err
		}
		commit = s.node.WriteOnce(ctx, write, wire.Once{Client: parameters.Get("client"), Seq: seq}, nil)
	}
	clock, err := commit.Wait()
	if err == nil {
		s.reply(w, http.StatusOK, fmt.Appendf(nil, `{"clock":%d}`, clock))
	}
	return err
}
