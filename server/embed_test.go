package server_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestOpenRefusals(t *testing.T) {
	for mention, config := range map[string]server.Config{"data folder": {}, "negative": {Data: t.TempDir(), Heartbeat: -1}} {
		if _, err := server.Open(config); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("got %v, want an error with %q", err, mention)
		}
	}
	config := server.Config{Data: t.TempDir()}
	start(t, config)
	if _, err := server.Open(config); !errors.Is(err, repo.ErrLocked) {
		t.Errorf("a second server on one folder got %v", err)
	}
}

func TestTheHandlerWorksUnderAPrefixAndWithoutDeadlines(t *testing.T) {
	s := start(t, server.Config{})
	recorder := httptest.NewRecorder()
	http.StripPrefix("/winnow", s).ServeHTTP(recorder, httptest.NewRequest("POST", "http://localhost/winnow/v1/write", strings.NewReader(`{"a":1}`)))
	equal(t, recorder.Code, 200)
	equal(t, s.read(`{"a":1}`), `{"a":1}`)
}

func TestAClosedServerRefusesCalls(t *testing.T) {
	s := start(t, server.Config{})
	must(t, s.Close())
	must(t, s.Close())
	_, _, readErr := s.Read(t.Context(), query.Fields("a"))
	_, writeErr := s.Write(t.Context(), map[string]int{"a": 1})
	if !errors.Is(readErr, wire.Unavailable) || !errors.Is(writeErr, wire.Unavailable) {
		t.Errorf("got %v and %v", readErr, writeErr)
	}
	web := httptest.NewServer(s)
	defer web.Close()
	s.address = web.Listener.Addr().String()
	s.post("/v1/read", `{}`).refused(t, 503, wire.Unavailable, "stopping")
}

func TestAProgramsOwnHandlersAreBehindTheCheckOfOrigins(t *testing.T) {
	s := start(t, server.Config{Handlers: map[string]http.Handler{
		"GET /app/{page}": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = w.Write([]byte(r.PathValue("page"))) }),
	}})
	recorder := httptest.NewRecorder()
	s.ServeHTTP(recorder, httptest.NewRequest("GET", "http://localhost/app/home", nil))
	equal(t, recorder.Body.String(), "home")
	s.request("GET", "/app/home", "", "Origin", "https://example.com").refused(t, 403, wire.Forbidden, "another origin")
}
