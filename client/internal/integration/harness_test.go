package integration_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/internal/testhook"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A site is a server that can be stopped and started again. Its port changes,
// since another program may take a free one; links follow it.
type site struct {
	t *testing.T
	// ctx only turns a hang into a failure. No test waits for it to end.
	ctx     context.Context
	config  server.Config
	server  *server.Server
	address atomic.Pointer[string]
	stop    func()
}

func newSite(t *testing.T, config server.Config) *site {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	config.Data = t.TempDir()
	config.Logger = slog.New(slog.DiscardHandler)
	s := &site{t: t, ctx: ctx, config: config}
	s.start()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *site) start() {
	s.t.Helper()
	opened, err := server.Open(s.config)
	must(s.t, err)
	web := httptest.NewUnstartedServer(opened)
	// A small buffer lets a stalled link hold up the server's writes soon.
	web.Config.ConnState = func(conn net.Conn, _ http.ConnState) { _ = conn.(*net.TCPConn).SetWriteBuffer(64 << 10) }
	web.Start()
	s.server = opened
	s.address.Store(new(web.Listener.Addr().String()))
	s.stop = sync.OnceFunc(func() {
		if err := opened.Close(); err != nil {
			s.t.Error(err)
		}
		s.address.Store(nil)
		web.Close()
	})
}

// write commits the JSON form of a write, past any client.
func (s *site) write(format string, args ...any) graph.Clock {
	s.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(s.t, err)
	clock, err := s.server.Write(s.ctx, w)
	must(s.t, err)
	return clock
}

// fresh reads the JSON form of a query, past any client.
func (s *site) fresh(form string) string {
	s.t.Helper()
	q := parse(s.t, form)
	answer, _, err := s.server.Read(s.ctx, q)
	must(s.t, err)
	text, err := answer.JSON(q)
	must(s.t, err)
	return string(text)
}

// A user is a client and its link to a site.
type user struct {
	*client.Client
	*link
	*site
}

func (s *site) dial(codec wire.Codec, options ...client.DialOption) user {
	s.t.Helper()
	return s.dialOver(&link{codec: codec, changed: make(chan struct{})}, options...)
}

// startOffline starts a client from a file, on a link that is down until mend.
func (s *site) startOffline(file string, options ...client.DialOption) user {
	s.t.Helper()
	return s.dialOver(&link{codec: wire.MessagePack, changed: make(chan struct{}), down: true}, append(options, client.WithFile(file))...)
}

func (s *site) dialOver(l *link, options ...client.DialOption) user {
	s.t.Helper()
	options = append(options, client.WithDialer(func(ctx context.Context, network, _ string) (net.Conn, error) {
		return l.open(ctx, func() (net.Conn, error) {
			if address := s.address.Load(); address != nil {
				return new(net.Dialer).DialContext(ctx, network, *address)
			}
			return nil, errors.New("the server is down")
		})
	}))
	if l.codec == wire.JSON {
		options = append(options, client.WithJSON())
	}
	c, err := client.Dial(s.ctx, *s.address.Load(), options...)
	must(s.t, err)
	s.t.Cleanup(func() {
		l.mend()
		must(s.t, c.Close())
	})
	l.traffic()
	return user{c, l, s}
}

func withFailoverTimeout(timeout time.Duration) client.DialOption {
	return func(c *client.Client) { testhook.SetFailoverTimeout(c, timeout) }
}

func atEachFileStep(step func(name string)) client.DialOption {
	return func(c *client.Client) { testhook.SetFileStep(c, step) }
}

func inBothCodecs(t *testing.T, test func(t *testing.T, u user)) {
	t.Parallel()
	for _, codec := range []wire.Codec{wire.MessagePack, wire.JSON} {
		t.Run(codec.Subprotocol(), func(t *testing.T) { test(t, newSite(t, server.Config{}).dial(codec)) })
	}
}

func newUser(t *testing.T, options ...client.DialOption) user {
	t.Parallel()
	return newSite(t, server.Config{}).dial(wire.MessagePack, options...)
}

func read[T any](u user, options ...client.Option) client.Result[T] {
	u.t.Helper()
	r, err := client.Read[T](u.ctx, u.Client, options...)
	must(u.t, err)
	return r
}

func watch[T any](u user, options ...client.Option) *client.Watcher[T] {
	u.t.Helper()
	w, err := client.Watch[T](u.ctx, u.Client, options...)
	must(u.t, err)
	return w
}

// next returns the next update that brings a change from the server.
func next[T any](u user, w *client.Watcher[T]) client.Update[T] {
	u.t.Helper()
	for {
		update, err := w.Next(u.ctx)
		must(u.t, err)
		if !update.Change.Graph.Empty() {
			return update
		}
	}
}

func (u user) readJSON(form string, options ...client.Option) string {
	u.t.Helper()
	return string(read[json.RawMessage](u, append(options, client.Query(parse(u.t, form)))...).Value)
}

// watchJSON returns a watcher whose first result has been taken.
func (u user) watchJSON(form string) *client.Watcher[json.RawMessage] {
	u.t.Helper()
	w := watch[json.RawMessage](u, client.Query(parse(u.t, form)))
	equal(u.t, string(next(u, w).Value), u.fresh(form))
	return w
}

// catchUp returns once the client has all that the server has committed.
func (u user) catchUp() {
	u.t.Helper()
	_, err := u.Write(u.ctx, graph.Write{})
	must(u.t, err)
}

// pending returns the server's change that w has ready, without waiting for one.
func pending[T any](t *testing.T, w *client.Watcher[T]) (client.Update[T], bool) {
	t.Helper()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	update, err := w.Next(ended)
	if !errors.Is(err, context.Canceled) {
		must(t, err)
	}
	return update, err == nil && !update.Change.Graph.Empty()
}

// inBackground starts a call, and returns the function that waits for it.
func inBackground(call func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return func() error { return <-done }
}

func (u user) increment(ctx context.Context) error {
	_, err := u.Write(ctx, graph.Increment(graph.Int(1)), "n")
	return err
}

func parse(t *testing.T, form string) query.Query {
	t.Helper()
	q, err := query.ParseJSON([]byte(form))
	must(t, err)
	return q
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("\n got %.600s\nwant %.600s", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func fails(t *testing.T, err, want error, mention string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("got the error %.300v, want %v with %q", err, want, mention)
	}
}

const library = `{
	"users": {"1": {"name": "Orwell", "born": 1903}, "2": {"name": "Huxley", "born": 1894}},
	"posts": {
		"1": {"title": "1984", "author": {"$link": ["users", "1"]}},
		"2": {"title": "Island", "author": {"$link": ["users", "2"]}},
		"3": {"title": "Burmese Days", "author": {"$link": ["users", "1"]}}}}`

type author struct{ Name string }

type post struct {
	ID     string `winnow:"$key"`
	Title  string
	Author *author
}

var (
	post1 = post{"1", "1984", &author{"Orwell"}}
	post2 = post{"2", "Island", &author{"Huxley"}}
	post3 = post{"3", "Burmese Days", &author{"Orwell"}}
)
