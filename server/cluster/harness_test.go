package cluster_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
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

// A site is a server that can be stopped, and started again at the same addresses.
type site struct {
	*server.Server
	t *testing.T
	// ctx only turns a hang into a failure.
	ctx       context.Context
	config    server.Config
	web, text *port
	stop      func()
}

func newSite(t *testing.T, config server.Config) *site {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &site{t: t, ctx: ctx, config: config, web: newPort(t), text: newPort(t), stop: func() {}}
	s.config.Data, s.config.Logger, s.config.Cluster.Advertise = t.TempDir(), slog.New(slog.NewTextHandler(t.Output(), nil)), s.text.String()
	t.Cleanup(func() { s.stop() })
	return s
}

func start(t *testing.T, config server.Config) *site {
	t.Helper()
	return newSite(t, config).start()
}

func (s *site) start() *site {
	s.t.Helper()
	opened, err := server.Open(s.config)
	must(s.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	web, text := s.web.open(), s.text.open()
	go func() { served <- opened.Serve(ctx, web, text) }()
	s.Server, s.stop = opened, sync.OnceFunc(func() {
		cancel()
		if err := <-served; err != nil {
			s.t.Error(err)
		}
	})
	return s
}

func (s *site) restart() {
	s.t.Helper()
	s.stop()
	s.start()
}

func (s *site) replica() *site {
	s.t.Helper()
	return start(s.t, server.Config{Cluster: cluster.Options{ReplicaOf: s.text.String(), Token: s.config.Cluster.Token}, Application: s.config.Application})
}

// A port stays taken between the servers that listen on it, and then hangs up on callers.
type port struct {
	net.Listener
	mu      sync.Mutex
	current *listener
}

type listener struct {
	*port
	calls chan net.Conn
	ctx   context.Context
	end   context.CancelFunc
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
			case to.calls <- conn:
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
	p.current = &listener{port: p, calls: make(chan net.Conn)}
	p.current.ctx, p.current.end = context.WithCancel(context.Background())
	return p.current
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.calls:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.end()
	return nil
}

func (s *site) write(format string, args ...any) graph.Clock {
	s.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(s.t, err)
	clock, err := s.Write(s.ctx, w)
	must(s.t, err)
	return clock
}

func (s *site) read(form string) string {
	s.t.Helper()
	q, err := query.ParseJSON([]byte(form))
	must(s.t, err)
	answer, _, err := s.Read(s.ctx, q)
	must(s.t, err)
	text, err := answer.JSON(q)
	must(s.t, err)
	return string(text)
}

func (s *site) shell(requests ...string) string {
	s.t.Helper()
	var replies strings.Builder
	must(s.t, s.Shell(s.ctx, strings.NewReader(strings.Join(requests, "\n")), &replies))
	return strings.TrimSpace(replies.String())
}

func (s *site) dump() string { return strings.TrimPrefix(s.shell("dump ()"), "ok ") }

// request returns the status and the body. It is a GET if it has none itself.
func (s *site) request(route, body string) string {
	s.t.Helper()
	method := map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""]
	r, err := http.NewRequestWithContext(s.ctx, method, "http://"+s.web.String()+route, strings.NewReader(body))
	must(s.t, err)
	r.Close = true
	response, err := http.DefaultClient.Do(r)
	must(s.t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	must(s.t, err)
	return fmt.Sprint(response.StatusCode, " ", strings.TrimSpace(string(reply)))
}

func (s *site) dial(options ...client.DialOption) *client.Client {
	s.t.Helper()
	c, err := client.Dial(s.ctx, s.web.String(), options...)
	must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// until waits for get to return something that contains want.
func (s *site) until(want string, get func() string) {
	s.t.Helper()
	for tick := time.Tick(5 * time.Millisecond); ; {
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

func (s *site) awaitReady() *site {
	s.t.Helper()
	s.until("200", func() string { return s.request("/readyz", "") })
	return s
}

// matches waits for s to hold the same log as another, by its checksum too.
func (s *site) matches(other *site) {
	s.t.Helper()
	s.until("same", func() string {
		if own, want := s.dump(), other.dump(); own != want {
			return own + "\nin place of " + want
		}
		return "same"
	})
	equal(s.t, s.shell("status (db)"), other.shell("status (db)"))
}

// keptAside returns the one history that the server has had to give up.
func (s *site) keptAside() *site {
	s.t.Helper()
	folders, err := filepath.Glob(filepath.Join(s.config.Data, "diverged-*"))
	must(s.t, err)
	equal(s.t, len(folders), 1)
	kept := newSite(s.t, server.Config{})
	kept.config.Data = folders[0]
	return kept.start()
}

// copyFolder gives a server that has not started the data of one that has stopped.
func (s *site) copyFolder(from *site) *site {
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

func onNATS(url string) server.Config { return server.Config{Cluster: cluster.Options{NATS: url}} }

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

func mentions(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Fatalf("\n got %.600s\nwant something with %s", got, want)
		}
	}
}
