package cluster_test

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/cluster"
)

// idleTests is how many tests spend most of their time waiting for one of the server's timeouts:
// two for the 15 seconds of electionTimeout, and three for the 5 seconds of waitTimeout.
const idleTests = 5

// TestMain raises the default of -parallel, which is the number of cores, so that the idle tests
// overlap with each other and with the rest. A value on the command line still applies.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", strconv.Itoa(runtime.GOMAXPROCS(0)+idleTests)); err != nil {
		panic(err)
	}
	m.Run()
}

// A testServer is a server that can be stopped, and started again at the same addresses.
type testServer struct {
	*server.Server
	t *testing.T
	// ctx only turns a hang into a failure.
	ctx       context.Context
	config    server.Config
	web, text *port
	stop      func()
}

func newTestServer(t *testing.T, config server.Config) *testServer {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &testServer{t: t, ctx: ctx, config: config, web: newPort(t), text: newPort(t), stop: func() {}}
	s.config.Data = t.TempDir()
	s.config.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	s.config.Cluster.Advertise = s.text.String()
	t.Cleanup(func() { s.stop() })
	return s
}

func start(t *testing.T, config server.Config) *testServer {
	t.Helper()
	return newTestServer(t, config).start()
}

func (s *testServer) start() *testServer {
	s.t.Helper()
	opened, err := server.Open(s.config)
	must(s.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	web, text := s.web.open(), s.text.open()
	go func() { served <- opened.Serve(ctx, web, text) }()
	s.Server = opened
	s.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			s.t.Error(err)
		}
	})
	return s
}

func (s *testServer) restart() {
	s.t.Helper()
	s.stop()
	s.start()
}

func (s *testServer) replica() *testServer {
	s.t.Helper()
	return start(s.t, server.Config{Cluster: cluster.Options{ReplicaOf: s.text.String(), Token: s.config.Cluster.Token}, Application: s.config.Application})
}

// A port stays bound while its server is stopped, so that no other test can take it. During that
// time it closes the connections that it accepts.
type port struct {
	net.Listener
	mu      sync.Mutex
	current *listener
}

// A listener receives a port's connections for one run of a server.
type listener struct {
	*port
	conns  chan net.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func newPort(t *testing.T) *port {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	p := &port{Listener: l}
	_ = p.open().Close()
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			p.mu.Lock()
			to := p.current
			p.mu.Unlock()
			select {
			case to.conns <- conn:
			case <-to.ctx.Done():
				_ = conn.Close()
			}
		}
	}()
	return p
}

func (p *port) String() string { return p.Addr().String() }

func (p *port) open() net.Listener {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.current = &listener{port: p, conns: make(chan net.Conn)}
	p.current.ctx, p.current.cancel = context.WithCancel(context.Background())
	return p.current
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.cancel()
	return nil
}

func (s *testServer) write(format string, args ...any) graph.Clock {
	s.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(s.t, err)
	clock, err := s.Write(s.ctx, w)
	must(s.t, err)
	return clock
}

func (s *testServer) read(form string) string {
	s.t.Helper()
	q, err := query.ParseJSON([]byte(form))
	must(s.t, err)
	answer, _, err := s.Read(s.ctx, q)
	must(s.t, err)
	text, err := answer.JSON(q)
	must(s.t, err)
	return string(text)
}

func (s *testServer) shell(requests ...string) string {
	s.t.Helper()
	var replies strings.Builder
	must(s.t, s.Shell(s.ctx, strings.NewReader(strings.Join(requests, "\n")), &replies))
	return strings.TrimSpace(replies.String())
}

func (s *testServer) dump() string { return strings.TrimPrefix(s.shell("dump ()"), "ok ") }

// request posts a body, or sends a GET if the body is empty. It returns the response's status
// and body.
func (s *testServer) request(route, body string) string {
	s.t.Helper()
	return s.do(s.newRequest(route, body))
}

// requestAs is request with a token.
func (s *testServer) requestAs(token, route, body string) string {
	s.t.Helper()
	r := s.newRequest(route, body)
	r.Header.Set("Authorization", "Bearer "+token)
	return s.do(r)
}

func (s *testServer) newRequest(route, body string) *http.Request {
	s.t.Helper()
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	r, err := http.NewRequestWithContext(s.ctx, method, "http://"+s.web.String()+route, strings.NewReader(body))
	must(s.t, err)
	r.Close = true
	return r
}

func (s *testServer) do(r *http.Request) string {
	s.t.Helper()
	response, err := http.DefaultClient.Do(r)
	must(s.t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	must(s.t, err)
	return fmt.Sprint(response.StatusCode, " ", strings.TrimSpace(string(reply)))
}

func (s *testServer) dial(options ...client.DialOption) *client.Client {
	s.t.Helper()
	c, err := client.Dial(s.ctx, s.web.String(), options...)
	must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// waitFor waits for get to return something that contains want.
func (s *testServer) waitFor(want string, get func() string) {
	s.t.Helper()
	tick := time.Tick(5 * time.Millisecond)
	for {
		got := get()
		if strings.Contains(got, want) {
			return
		}
		select {
		case <-tick:
		case <-s.ctx.Done():
			s.t.Fatalf("\n got %.600s\nwant %.600s", got, want)
		}
	}
}

func (s *testServer) awaitReady() *testServer {
	s.t.Helper()
	s.waitFor("200", func() string { return s.request("/readyz", "") })
	return s
}

// awaitSameLog waits until s has the same dump as another server, and then compares their checksums.
func (s *testServer) awaitSameLog(other *testServer) {
	s.t.Helper()
	s.waitFor("same", func() string {
		if own, want := s.dump(), other.dump(); own != want {
			return own + "\nin place of " + want
		}
		return "same"
	})
	equal(s.t, s.shell("status (db)"), other.shell("status (db)"))
}

// startDivergedCopy starts a server on the diverged copy that s has saved. There must be exactly one.
func (s *testServer) startDivergedCopy() *testServer {
	s.t.Helper()
	folders, err := filepath.Glob(filepath.Join(s.config.Data, "diverged-*"))
	must(s.t, err)
	equal(s.t, len(folders), 1)
	kept := newTestServer(s.t, server.Config{})
	kept.config.Data = folders[0]
	return kept.start()
}

func (s *testServer) checkNoDivergedCopy() {
	s.t.Helper()
	folders, err := filepath.Glob(filepath.Join(s.config.Data, "diverged-*"))
	must(s.t, err)
	equal(s.t, len(folders), 0)
}

// copyFolder gives a server that has not started the data of one that has stopped.
func (s *testServer) copyFolder(from *testServer) *testServer {
	s.config.Data = s.t.TempDir()
	must(s.t, os.CopyFS(s.config.Data, os.DirFS(from.config.Data)))
	return s
}

// maxPayload makes small commits need several messages.
const maxPayload = 8 << 10

func startNATS(t *testing.T) *natsserver.Server {
	s, err := natsserver.NewServer(&natsserver.Options{
		Host: "127.0.0.1", Port: natsserver.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), MaxPayload: maxPayload, NoSigs: true,
	})
	must(t, err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS has not started")
	}
	return s
}

func memberConfig(url string) server.Config {
	return server.Config{Cluster: cluster.Options{NATS: url}}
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
		t.Fatalf("\n got %.600v\nwant %.600v", got, want)
	}
}

func contains(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Fatalf("\n got %.600s\nwant something with %s", got, want)
		}
	}
}
