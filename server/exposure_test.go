package server_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

func (s *testServer) fromPage(method, host, route string, header ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequestWithContext(s.t.Context(), method, "http://"+host+route, strings.NewReader("{}")), httptest.NewRecorder()
	for ; len(header) > 0; header = header[2:] {
		r.Header.Set(header[0], header[1])
	}
	s.ServeHTTP(w, r)
	return w
}

func TestForeignPagesReachNoRoute(t *testing.T) {
	const app = "https://app.example"
	s := start(t, server.Config{Application: application(t, "origins: "+app+"\nhosts: db.example")})
	for _, route := range []string{"POST /v1/read", "POST /v1/write", "GET /v1/watch", "GET /v1/sync", "GET /healthz", "GET /other"} {
		method, path, _ := strings.Cut(route, " ")
		for _, c := range []struct {
			host, origin string
			allowed      bool
		}{
			{"localhost:1", "", true}, {"[::1]:1", "http://[::1]:1", true}, {"DB.example:1", app, true},
			{"localhost:1", "http://localhost:2", false}, {"localhost:1", "null", false}, {"db.example", app + ".other.example", false},
			{"other.example", "http://other.example", false}, {"localhost.other.example", "", false}, {"other.example", app, false},
		} {
			w := s.fromPage(method, c.host, path, "Origin", c.origin)
			if (w.Code != http.StatusForbidden) != c.allowed || (w.Header().Get("Access-Control-Allow-Origin") != "") != (c.origin == app) {
				t.Errorf("%s, %+v: %d %v", route, c, w.Code, w.Header())
			}
		}
	}
	s.refusedSocket(http.Header{"Origin": {"https://other.example"}}).refused(t, 403, wire.Forbidden, "under origins")
	s.refusedSocket(http.Header{"Host": {"other.example"}}).refused(t, 403, wire.Forbidden, "under hosts")
	for origin, want := range map[string]string{app: app, "https://other.example": ""} {
		w := s.fromPage(http.MethodOptions, "db.example", "/v1/write", "Origin", origin, "Access-Control-Request-Method", "POST", "Access-Control-Request-Headers", "authorization,content-type")
		equal(t, w.Header().Get("Access-Control-Allow-Origin"), want)
	}
	must(t, s.Configure(t.Context(), *application(t, withAuth)))
	equal(t, s.fromPage(http.MethodGet, "other.example", "/healthz").Code, http.StatusOK)
}

// A posing listener is on loopback, and says that it is elsewhere.
type posing struct {
	net.Listener
	address net.Addr
}

func (l posing) Addr() net.Addr { return l.address }

func poseAs(t *testing.T, address net.Addr) posing {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return posing{l, address}
}

func failsWith(t *testing.T, err error, mention string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %v, want an error with %q", err, mention)
	}
}

func TestOnlyLoopbackIsServedWithoutTokens(t *testing.T) {
	everywhere := &net.TCPAddr{IP: net.IPv6unspecified, Port: 7420}
	type wrapped struct{ net.Addr }
	s := start(t, server.Config{})
	failsWith(t, s.CheckListener(poseAs(t, wrapped{everywhere})), "--insecure")
	failsWith(t, s.ServeText(poseAs(t, everywhere)), "--insecure")
	failsWith(t, s.Configure(t.Context(), server.Application{Origins: []string{"*"}}), "--insecure")
	must(t, start(t, server.Config{Insecure: true}).CheckListener(poseAs(t, everywhere)))

	must(t, s.Configure(t.Context(), *application(t, withAuth)))
	must(t, s.CheckListener(poseAs(t, everywhere)))
	failsWith(t, s.Configure(t.Context(), server.Application{}), "without authentication")

	unguarded, err := server.Open(server.Config{Data: t.TempDir()})
	must(t, err)
	web, batch := poseAs(t, everywhere), poseAs(t, everywhere)
	failsWith(t, unguarded.Serve(t.Context(), web, batch), "--insecure")
	equal(t, errors.Is(web.Close(), net.ErrClosed) && errors.Is(batch.Close(), net.ErrClosed), true)
}

func TestAFailedConfigurationChangesNothing(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes+"indexes: {all: {source: notes}}")})
	s.as("root", "/v1/write", `{"notes":{"ann":{}},"taken":1}`)
	keyless := httptest.NewServer(http.NotFoundHandler())
	defer keyless.Close()
	anybody, origins := access.Func(func(*access.Request) bool { return true }), []string{"https://app.example"}
	for mention, a := range map[string]server.Application{
		"holds data":    {Origins: origins, Indexes: []tree.Index{{Path: "taken", Source: "notes"}}},
		"two rules":     {Origins: origins, Access: access.Policy{Rules: []access.Rule{{Read: anybody}, {Read: anybody}}}},
		"not an origin": {Origins: []string{"app.example"}},
		"at least 32":   {Origins: origins, JWT: &access.JWT{Secret: []byte("short")}},
		"key set":       {Origins: origins, JWT: &access.JWT{KeysURL: keyless.URL, Issuer: "i", Audience: "a"}},
	} {
		failsWith(t, s.Configure(t.Context(), a), mention)
		equal(t, s.read(`{"notes":1}`), `{"notes":null}`)
		equal(t, string(s.as("root", "/v1/read", `{"$$indexes":[{},{}]}`).Data), `{"$$indexes":[{"$key":"all"}]}`)
		equal(t, s.fromPage(http.MethodGet, "localhost", "/healthz", "Origin", origins[0]).Code, http.StatusForbidden)
	}
}

func TestTheFirstRefusedOriginsAreLoggedOnceEach(t *testing.T) {
	var log logBook
	s := start(t, server.Config{Application: application(t, "origins: [http://localhost:1]"), Logger: slog.New(slog.NewTextHandler(&log, nil))})
	for port := range 50 {
		for range 2 {
			s.fromPage(http.MethodGet, "localhost", "/winnow.js", "Origin", fmt.Sprintf("http://localhost:%d", port+1))
		}
	}
	log.mu.Lock()
	defer log.mu.Unlock()
	equal(t, strings.Count(log.text.String(), "origin=http://localhost:1\n"), 0)
	equal(t, strings.Count(log.text.String(), "origin=http://localhost:2\n"), 1)
	equal(t, strings.Count(log.text.String(), "under origins"), 20)
}
