package server_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// giveUp only turns a hang into a failure. No test waits for it to pass.
const giveUp = 20 * time.Second

// A testServer is a server on a loopback port.
type testServer struct {
	*server.Server
	t       *testing.T
	address string
	web     *http.Client
	// stop drains the server and waits for Serve to return.
	stop func()
}

func start(t *testing.T, config server.Config) *testServer {
	t.Helper()
	if config.Data == "" {
		config.Data = t.TempDir()
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s, err := server.Open(config)
	must(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	served := make(chan error, 1)
	go func() { served <- s.Serve(ctx, l, nil) }()
	web := &http.Client{Transport: new(http.Transport), Timeout: giveUp}
	stop := sync.OnceFunc(func() {
		web.CloseIdleConnections()
		cancel()
		select {
		case err := <-served:
			if err != nil {
				t.Errorf("Serve: %v", err)
			}
		case <-time.After(giveUp):
			t.Error("the server does not stop")
		}
	})
	t.Cleanup(stop)
	return &testServer{s, t, l.Addr().String(), web, stop}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %.600s\nwant %.600s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

type reply struct {
	status int
	header http.Header
	Data   json.RawMessage
	Clock  uint64
	Error  wire.Error
}

// request sends one request; header holds names and values in turn.
func (s *testServer) request(method, route, body string, header ...string) reply {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, "http://"+s.address+route, strings.NewReader(body))
	must(s.t, err)
	for ; len(header) > 0; header = header[2:] {
		request.Header.Set(header[0], header[1])
	}
	response, err := s.web.Do(request)
	must(s.t, err)
	defer response.Body.Close()
	return replyOf(s.t, response)
}

func replyOf(t *testing.T, response *http.Response) reply {
	t.Helper()
	if kind := response.Header.Get("Content-Type"); kind != "application/json" {
		t.Fatalf("the reply is %s with the type %q", response.Status, kind)
	}
	text, err := io.ReadAll(response.Body)
	must(t, err)
	r := reply{status: response.StatusCode, header: response.Header}
	must(t, json.Unmarshal(text, &r))
	return r
}

func (s *testServer) post(route, body string) reply {
	s.t.Helper()
	return s.request(http.MethodPost, route, body)
}

func (s *testServer) succeed(route, body string) reply {
	s.t.Helper()
	r := s.post(route, body)
	if r.status != http.StatusOK {
		s.t.Fatalf("%s %.200s: %d %s", route, body, r.status, r.Error.Message)
	}
	return r
}

func (s *testServer) write(form string) uint64 {
	s.t.Helper()
	return s.succeed("/v1/write", form).Clock
}

func (s *testServer) read(form string) string {
	s.t.Helper()
	return string(s.succeed("/v1/read", form).Data)
}

func (s *testServer) clock() uint64 {
	s.t.Helper()
	return s.succeed("/v1/read", `{}`).Clock
}

func (r reply) refused(t *testing.T, status int, code wire.Code, mention string) {
	t.Helper()
	if r.status != status || r.Error.Code != code || !strings.Contains(r.Error.Message, mention) {
		t.Errorf("got %d %s %.300q, want %d %s with %q", r.status, r.Error.Code, r.Error.Message, status, code, mention)
	}
}

// connect opens a bare connection and sends text on it.
func (s *testServer) connect(text string) net.Conn {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.address)
	must(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	must(s.t, conn.SetDeadline(time.Now().Add(giveUp)))
	_, err = io.WriteString(conn, text)
	must(s.t, err)
	return conn
}

// nested returns inner inside depth objects.
func nested(depth int, inner string) string {
	return strings.Repeat(`{"k":`, depth) + inner + strings.Repeat("}", depth)
}
