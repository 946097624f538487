package server_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gorilla/websocket"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	secret   = "a secret that is long enough to do"
	withAuth = "auth: {secret: " + secret + "}\n"
	ownNotes = withAuth + "rules:\n  notes/{user}: {read: user == auth.sub, write: user == auth.sub}\n"
)

func readApplication(t *testing.T, text string) (server.Application, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "winnow.yaml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return server.ReadApplication(path)
}

func application(t *testing.T, text string) *server.Application {
	t.Helper()
	a, err := readApplication(t, text)
	must(t, err)
	return &a
}

// mint makes the user root an admin.
func mint(t *testing.T, user string, lifetime time.Duration) string {
	t.Helper()
	token, err := access.JWT{Secret: []byte(secret)}.Mint(user, lifetime, access.Claims{"admin": user == "root"})
	must(t, err)
	return token
}

func (s *testServer) as(user, route, body string) reply {
	s.t.Helper()
	return s.request(http.MethodPost, route, body, "Authorization", "Bearer "+mint(s.t, user, time.Hour))
}

func helloWith(token string) string { return fmt.Sprintf(`{"op":"hello","id":9,"auth":%q}`, token) }

const watchNotes = `{"op":"watch","id":1,"query":[{"key":"notes"}]}`

func (p peer) isTurnedAway(mention string) {
	p.t.Helper()
	f, err := p.receive()
	if closed, ok := errors.AsType[*websocket.CloseError](err); !ok || closed.Code != wire.CloseUnauthorized || !strings.Contains(closed.Text, mention) {
		p.t.Errorf("got %s and %v, want the close code 4401 with %q", f.Parts, err, mention)
	}
}

func TestHTTPRequestsAreTheirTokensUsers(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes)})
	equal(t, s.as("ann", "/v1/write", `{"notes":{"ann":1}}`).status, http.StatusOK)
	s.as("bob", "/v1/write", `{"notes":{"ann":2}}`).refused(t, 403, wire.Forbidden, "/notes/ann")
	s.post("/v1/write?client=c&seq=1", `{"notes":{"ann":2}}`).refused(t, 403, wire.Forbidden, "without a token")
	equal(t, string(s.as("ann", "/v1/read", `{"notes":1}`).Data), `{"notes":{"ann":1}}`)
	equal(t, s.read(`{"notes":1}`), `{"notes":null}`)

	s.as("ann", "/v1/read?asof=0", `{}`).refused(t, 403, wire.Forbidden, "for admins")
	s.post("/v1/read?asof=0", `{}`).refused(t, 401, wire.Unauthorized, "admin's token")
	equal(t, string(s.as("root", "/v1/read?asof=0", `{"notes":1}`).Data), `{"notes":null}`)

	bad := s.request(http.MethodPost, "/v1/read", `{}`, "Authorization", "Bearer nonsense")
	bad.refused(t, 401, wire.Unauthorized, "not a JSON Web Token")
	equal(t, bad.header.Get("WWW-Authenticate"), "Bearer")
	s.post("/v1/read?token="+mint(t, "ann", time.Hour), `{}`).refused(t, 400, wire.BadRequest, "no parameter")
}

func TestASocketTakesFreshTokensOfItsOwnUser(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes)})
	s.as("root", "/v1/write", `{"notes":{"ann":1,"bob":2}}`)
	p := s.dial()
	first := p.ask("[" + watchNotes + "," + helloWith(mint(t, "ann", time.Hour)) + "]")
	equal(t, string(first.Parts), `[{"id":1,"result":[[],"notes",[["",null],"ann",1]]},{"id":9,"result":[[]]}]`)
	again := p.ask(helloWith(mint(t, "ann", 2*time.Hour)))
	equal(t, again.Reset, false)
	equal(t, string(again.Parts), `[{"id":9,"result":[[]]}]`)

	p.send("[" + helloWith(mint(t, "bob", time.Hour)) + `,{"op":"write","id":2,"write":{"merge":{"notes":{"merge":{"bob":{"set":3}}}}}}]`)
	p.isTurnedAway("another user's")
	equal(t, string(s.as("bob", "/v1/read", `{"notes":1}`).Data), `{"notes":{"bob":2}}`)
}

func TestOpenSocketsFollowANewConfiguration(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes)})
	s.as("root", "/v1/write", `{"notes":{"ann":1,"bob":2}}`)
	p := s.dial()
	p.ask("[" + helloWith(mint(t, "ann", time.Hour)) + "," + watchNotes + "]")
	must(t, s.Configure(t.Context(), *application(t, withAuth+"rules: {notes/bob: {read: true}}")))
	changed := p.next()
	equal(t, changed.Reset, true)
	equal(t, string(changed.Parts), `[{"id":1,"result":[[],"notes",[["",null],"bob",2]]}]`)
	must(t, s.Configure(t.Context(), *application(t, "auth: {secret: not "+secret+"}")))
	p.isTurnedAway("not signed")
}

// A pipeListener connects within a synctest bubble.
type pipeListener struct {
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l pipeListener) Close() error { l.close(); return nil }
func (pipeListener) Addr() net.Addr { return &net.UnixAddr{Net: "unix", Name: "pipe"} }

func (l pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	near, far := net.Pipe()
	l.conns <- far
	return near, nil
}

func TestExpiryEndsSocketsAndEventStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := server.Open(server.Config{Data: t.TempDir(), Application: application(t, ownNotes), Heartbeat: 24 * time.Hour, Logger: slog.New(slog.DiscardHandler)})
		must(t, err)
		l := pipeListener{conns: make(chan net.Conn)}
		l.closed, l.close = context.WithCancel(context.Background())
		var serving sync.WaitGroup
		defer serving.Wait()
		defer s.Close()
		serving.Go(func() { _ = s.Serve(t.Context(), l, nil) })
		began, token := time.Now(), mint(t, "ann", time.Minute)

		conn, upgrade, err := (&websocket.Dialer{NetDialContext: l.dial}).Dial("ws://localhost/v1/sync", nil)
		must(t, err)
		defer upgrade.Body.Close()
		defer conn.Close()
		p := peer{t, conn, websocket.TextMessage}
		p.ask(helloWith(token))
		p.ask(helloWith(mint(t, "ann", time.Hour)))

		web := http.Client{Transport: &http.Transport{DialContext: l.dial, DisableKeepAlives: true}}
		response, err := web.Get("http://localhost/v1/watch?q=%7B%7D&token=" + token)
		must(t, err)
		defer response.Body.Close()
		stream := events{t, bufio.NewReader(response.Body)}
		stream.next()
		equal(t, stream.decode("event: error\ndata: ").Error.Code, wire.Unauthorized)
		stream.ends()
		equal(t, time.Since(began), time.Minute)
		p.isTurnedAway("expired")
		equal(t, time.Since(began), time.Hour)
	})
}

// A logBook is a log that a test can read while the server writes to it.
type logBook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBook) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

func TestTheTextProtocolIsForAdminsAndNoTokenIsLogged(t *testing.T) {
	var log logBook
	s := start(t, server.Config{Application: application(t, ownNotes), Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))})
	port, root, ann := s.listenText(), mint(t, "root", time.Hour), mint(t, "ann", time.Hour)
	admin := port.send(fmt.Sprintf("auth (%q)\nset (loglevel=verbose)\nauth loglevel=verbose (%[1]q)\nauth %[1]q\n", root))
	said := admin.reply() + admin.reply() + admin.reply()
	equal(t, said, "okokok")
	malformed := admin.reply()
	equal(t, strings.HasPrefix(malformed, "error SYNTAX"), true)

	for _, first := range []string{`status (conn)`, `auth ("")`, `auth ("` + ann + `")`, `auth ("` + root + `x")`, `auht ("` + root + `")`, root} {
		rest := port.send(first + "\nwrite (path=(\"x\") value=\"1\")\n").rest()
		said += rest
		if !strings.HasPrefix(rest, "error FORBIDDEN") || strings.Count(rest, "\n") != 1 {
			t.Errorf("%.20s: %q", first, rest)
		}
	}
	equal(t, string(s.as("root", "/v1/read", `{"x":1}`).Data), `{"x":null}`)
	_, err := admin.Write([]byte("status (conn diary)\n"))
	must(t, err)
	said += malformed + admin.reply() + s.request(http.MethodGet, "/v1/watch?q=%7B%7D&token="+root+"x", "").Error.Message
	p := s.dial()
	p.send(helloWith(root + "x"))
	p.isTurnedAway("refused")

	s.stop()
	must(t, <-port.served)
	said += log.text.String()
	for _, part := range append(strings.Split(root+"."+ann, "."), secret) {
		equal(t, strings.Contains(said, part[:20]), false)
	}
	equal(t, strings.Contains(said, "text request") && strings.Contains(said, "connection ended"), true)
}

func TestAStrangersRefusalsAreNotRecorded(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes+"  guests: {write: true}\n")})
	s.post("/v1/write?client=c&seq=1", `{"notes":{"ann":2}}`).refused(t, 403, wire.Forbidden, "without a token")
	s.post("/v1/write?client=c&seq=2", `{"$$clients":1}`).refused(t, 400, wire.BadWrite, "belong to the server")
	equal(t, s.clock(), 0)

	s.succeed("/v1/write?client=c&seq=3", `{"guests":1}`)
	s.post("/v1/write?client=c&seq=4", `{"notes":{"ann":2}}`).refused(t, 403, wire.Forbidden, "/notes/ann")
	s.post("/v1/write?client=c&seq=4", `{"guests":2}`).refused(t, 403, wire.Forbidden, "/notes/ann")
}

func TestATokenWithoutItsSchemeCountsAndOtherSchemesDoNot(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth)})
	for header, want := range map[string]int{"garbage": 401, "Basic YTpi": 200} {
		equal(t, s.fromPage("POST", "localhost", "/v1/read", "Authorization", header).Code, want)
	}
}
