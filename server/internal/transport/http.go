package transport

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/lifecycle"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Options are the parts and settings that a transport works with.
type Options struct {
	Life *lifecycle.Lifecycle
	Gate *access.Gate
	Hub  *live.Hub
	Log  *slog.Logger
	// Heartbeat is how often an idle connection hears from the server.
	Heartbeat time.Duration
	// MaxMessage bounds the bytes of a WebSocket message or an HTTP body.
	MaxMessage     int
	MaxConnections int
}

// Transport routes HTTP requests to handlers.
type Transport struct {
	Options
	Connections Connections
	routes      *http.ServeMux
}

// New returns a transport without routes.
func New(o Options) *Transport { return &Transport{Options: o, routes: http.NewServeMux()} }

// Handler serves a request that the server has admitted. It returns an error only if it has
// written nothing.
type Handler func(context.Context, http.ResponseWriter, *http.Request) error

// Handle adds a handler for a pattern of [http.ServeMux].
func (t *Transport) Handle(pattern string, h Handler) { t.routes.Handle(pattern, t.admit(h)) }

// Route adds a handler for a path that takes one method.
func (t *Transport) Route(method, path string, h Handler) {
	t.Handle(method+" "+path, h)
	t.Handle(path, func(_ context.Context, w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("Allow", method)
		return wire.BadMethod.Errorf("%s takes %s, not %.20s", r.URL.Path, method, r.Method)
	})
}

// admit returns the handler that runs h unless the server is stopping, and replies with its error.
func (t *Transport) admit(h Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			// The deadline is set here, since net/http also waits for a body that no handler reads.
			t.extend(http.NewResponseController(w).SetReadDeadline)
		}
		ctx, leave, err := t.Life.Enter(r.Context())
		if err != nil {
			t.replyError(w, err)
			return
		}
		defer leave()
		defer t.interruptOnAbort(w)()
		if err := h(ctx, w, r); err != nil {
			t.replyError(w, err)
		}
	})
}

// Wrap returns a Handler for a handler of net/http.
func (t *Transport) Wrap(h http.Handler) Handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		t.extend(http.NewResponseController(w).SetWriteDeadline)
		h.ServeHTTP(w, r.WithContext(ctx))
		return nil
	}
}

// WithParameters refuses a request that has any URL parameter but the named ones. If a misspelt
// asof were ignored, the present would pass for the past.
func WithParameters(h Handler, names ...string) Handler {
	return func(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
		parameters, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			return wire.BadRequest.Errorf("cannot read the URL's parameters (%v); percent-encode their values", err)
		}
		for name, values := range parameters {
			if !slices.Contains(names, name) {
				return wire.BadRequest.Errorf("%s has no parameter %.40q", r.URL.Path, name)
			}
			if len(values) > 1 {
				return wire.BadRequest.Errorf("the parameter %s is given more than once", name)
			}
		}
		return h(ctx, w, r)
	}
}

// Body reads the body of a request.
func (t *Transport) Body(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	control := http.NewResponseController(w)
	limited := http.MaxBytesReader(w, r.Body, int64(t.MaxMessage))
	body, err := io.ReadAll(progressReader{limited, func() { t.extend(control.SetReadDeadline) }})
	if _, isTooLarge := errors.AsType[*http.MaxBytesError](err); isTooLarge {
		return nil, t.messageTooLarge()
	}
	if err != nil {
		return nil, wire.BadRequest.Errorf("cannot read the body: %v", err)
	}
	// If the read deadline passed while the handler works, net/http would cancel the request.
	_ = control.SetReadDeadline(time.Time{})
	return body, nil
}

func (t *Transport) messageTooLarge() error {
	return wire.TooLarge.Errorf("the message has more than %d bytes; send it in parts", t.MaxMessage)
}

// Reply sends a body of JSON.
func (t *Transport) Reply(w http.ResponseWriter, status int, body []byte) {
	t.ReplyAs(w, "application/json", status, body)
}

// ReplyAs sends a body of any type, with a newline after it.
func (t *Transport) ReplyAs(w http.ResponseWriter, contentType string, status int, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(status)
	_, _ = t.Writer(w).Write(append(body, '\n')) // an error means that the client has gone
}

func (t *Transport) replyError(w http.ResponseWriter, err error) {
	refusal := t.Refusal(w, err)
	t.Reply(w, refusal.Code.Status(), errorBody(refusal))
}

// Refusal returns an error as the client is to get it. It also logs a fault of the server, and sets
// the header that goes with a refused token.
func (t *Transport) Refusal(w http.ResponseWriter, err error) *wire.Error {
	refusal := wire.ErrorOf(err)
	if refusal.Code == wire.Internal {
		t.Log.Error("request failed", "error", err)
	}
	if refusal.Code == wire.Unauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	return refusal
}

func errorBody(refusal *wire.Error) []byte {
	body, _ := json.Marshal(map[string]*wire.Error{"error": refusal}) // two strings always have a JSON form
	return body
}

// Clip returns at most so many bytes of a text, in whole characters.
func Clip(text string, maxBytes int) string {
	return strings.ToValidUTF8(text[:min(len(text), maxBytes)], "")
}
