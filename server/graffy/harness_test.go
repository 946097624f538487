package graffy_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"
	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/server"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// timeout only turns a hang into a failure.
const timeout = 20 * time.Second

// These build the nodes of queries and graphs.

func in(k any, children ...item) item { return item{key: bytesOf(k), children: children} }
func set(k, value any) item           { return item{key: bytesOf(k), value: asJSON(value)} }
func ask(k any) item                  { return set(k, 1) }
func remove(k any) item               { return gap(bytesOf(k), bytesOf(k), 0) }

func link(k any, path ...any) item {
	n := item{key: bytesOf(k)}
	for _, step := range path {
		n.path = append(n.path, bytesOf(step))
	}
	return n
}

func rows(from, to string, limit int, fields ...item) item {
	n := item{key: from, end: to, ranged: true, limit: limit, children: fields}
	if fields == nil {
		n.value = "1"
	}
	return n
}

func first(n int, fields ...item) item { return rows(least, greatest, n, fields...) }
func last(n int, fields ...item) item  { return rows(greatest, least, n, fields...) }

func flagged(n item) item {
	n.prefix = true
	return n
}

func text(items ...item) string { return asJSON(packed(items)) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("\n got %v\nwant %v", got, want)
	}
}

func mentions(t testing.TB, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("got %.300q, want it to mention %q", got, want)
	}
}

var versions = regexp.MustCompile(`\b\d{16}\b`)

// withoutVersions replaces each version with V, and each NUL with ~.
func withoutVersions(frame string) string {
	return strings.ReplaceAll(versions.ReplaceAllString(strings.TrimSpace(frame), "V"), `\u0000`, "~")
}

// A testServer is a real server on a loopback port.
type testServer struct {
	*server.Server
	t    testing.TB
	web  *httptest.Server
	stop func()
}

func open(t testing.TB, config server.Config) *testServer {
	t.Helper()
	config.Logger = slog.New(slog.DiscardHandler)
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	s, err := server.Open(config)
	check(t, err)
	web := httptest.NewServer(s)
	web.Client().Timeout = timeout
	stop := sync.OnceFunc(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
		web.Close()
	})
	t.Cleanup(stop)
	return &testServer{s, t, web, stop}
}

// send takes the names and values of headers in turn.
func (s *testServer) send(method, route, body string, header ...string) *http.Response {
	s.t.Helper()
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.web.URL+route, strings.NewReader(body))
	check(s.t, err)
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	response, err := s.web.Client().Do(r)
	check(s.t, err)
	return response
}

// call returns the status and the body of a response.
func (s *testServer) call(method, route, body string, header ...string) string {
	s.t.Helper()
	response := s.send(method, route, body, header...)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	check(s.t, err)
	return fmt.Sprint(response.StatusCode, " ", withoutVersions(string(reply)))
}

func (s *testServer) post(op, body string) string {
	s.t.Helper()
	return s.call(http.MethodPost, "/graffy?opts=&op="+op, body)
}

// native reads or writes through Winnow's own route.
func (s *testServer) native(op, form string) string {
	s.t.Helper()
	reply := s.call(http.MethodPost, "/v1/"+op, form)
	mentions(s.t, reply, "200 ")
	data, _, _ := strings.Cut(strings.TrimPrefix(reply, `200 {"data":`), `,"clock"`)
	return data
}

// events opens a stream, and returns a function that gives its next event, or "" at the end.
func (s *testServer) events(parameters, query string) func() string {
	s.t.Helper()
	response := s.send(http.MethodGet, "/graffy?"+parameters+"q="+url.QueryEscape(query)+"&opts=", "", "Accept", "text/event-stream") //nolint:bodyclose // The test's cleanup closes the body.
	s.t.Cleanup(func() { _ = response.Body.Close() })
	equal(s.t, response.Status+" "+response.Header.Get("Content-Type"), "200 OK text/event-stream")
	lines := bufio.NewScanner(response.Body)
	return func() (event string) {
		for lines.Scan() && lines.Text() != "" {
			event += lines.Text() + "\n"
		}
		return withoutVersions(event)
	}
}

// A peer is a Graffy client on a WebSocket.
type peer struct {
	t testing.TB
	*websocket.Conn
	watches map[string]*fill
}

func (s *testServer) upgrade(parameters string, header http.Header) (*peer, int) {
	conn, response, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(s.web.URL, "http")+"/graffy"+parameters, header)
	if response == nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	if err == nil {
		s.t.Cleanup(func() { _ = conn.Close() })
		check(s.t, conn.SetReadDeadline(time.Now().Add(timeout)))
	}
	return &peer{s.t, conn, map[string]*fill{}}, response.StatusCode
}

func (s *testServer) dial(parameters string) *peer {
	s.t.Helper()
	p, status := s.upgrade(parameters, nil)
	equal(s.t, status, http.StatusSwitchingProtocols)
	return p
}

func (p *peer) sendMessage(format string, args ...any) {
	p.t.Helper()
	check(p.t, p.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, format, args...)))
}

// receive returns the next message as it is.
func (p *peer) receive() string {
	p.t.Helper()
	kind, message, err := p.ReadMessage()
	check(p.t, err)
	equal(p.t, kind, websocket.TextMessage)
	return string(message)
}

func (p *peer) exchange(format string, args ...any) string {
	p.t.Helper()
	p.sendMessage(format, args...)
	return withoutVersions(p.receive())
}

func (p *peer) isClosed(code int) {
	p.t.Helper()
	if _, message, err := p.ReadMessage(); !websocket.IsCloseError(err, code) {
		p.t.Fatalf("got %s and %v, want the close code %d", message, err, code)
	}
}

var requests atomic.Int64

// try returns a request's answer or its error, and passes on what comes for watches meanwhile.
func (p *peer) try(id, op string, payload []item) (answer []item, failure string) {
	p.t.Helper()
	p.sendMessage(`[%q,%q,%s,{}]`, id, op, text(payload...))
	for {
		var reply []any
		check(p.t, json.Unmarshal([]byte(p.receive()), &reply))
		failure, _ = reply[1].(string)
		if failure != "" {
			equal(p.t, reply[0], any(id))
			return nil, failure
		}
		if reply[0] == ":ping" {
			continue
		}
		answer = unpacked(reply[2], 0)
		if f := p.watches[reply[0].(string)]; f != nil {
			check(p.t, f.take(answer))
		}
		if reply[0] == id {
			return answer, ""
		}
	}
}

func (p *peer) do(id, op string, payload []item) []item {
	p.t.Helper()
	answer, failure := p.try(id, op, payload)
	equal(p.t, failure, "")
	return answer
}

func newID() string { return fmt.Sprint("id", requests.Add(1)) }

func (p *peer) write(change ...item) {
	p.t.Helper()
	p.do(newID(), "write", change)
}

func (p *peer) refused(op string, payload ...item) string {
	p.t.Helper()
	_, failure := p.try(newID(), op, payload)
	return failure
}

// read formats the result, which must be complete.
func (p *peer) read(query ...item) string {
	p.t.Helper()
	answer := p.do(newID(), "read", query)
	result, s := slice(answer, query)
	if s.lacking {
		p.t.Fatalf("the answer %s leaves %s incomplete", text(answer...), result)
	}
	return result
}

// watch returns a function that formats the result as of all writes that have been answered.
func (p *peer) watch(query ...item) func() string {
	p.t.Helper()
	id, f := newID(), &fill{query: query}
	p.watches[id] = f
	p.do(id, "watch", query)
	return func() string {
		p.t.Helper()
		p.read() // The server answers this read after it has sent all earlier changes.
		return f.result
	}
}
