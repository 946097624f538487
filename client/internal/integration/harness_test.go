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

// A testServer is a server that can be stopped and started again. It gets a new port each
// time, since another program may have taken the old one. Its clients dial the new port.
type testServer struct {
	t *testing.T
	// ctx only turns a hang into a failure. No test waits for it to end.
	ctx     context.Context
	config  server.Config
	server  *server.Server
	address atomic.Pointer[string]
	stop    func()
}

func newTestServer(t *testing.T, config server.Config) *testServer {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	config.Data = t.TempDir()
	config.Logger = slog.New(slog.DiscardHandler)
	s := &testServer{t: t, ctx: ctx, config: config}
	s.start()
	t.Cleanup(func() { s.stop() })
	return s
}

func (s *testServer) start() {
	s.t.Helper()
	opened, err := server.Open(s.config)
	must(s.t, err)
	web := httptest.NewUnstartedServer(opened)
	// A small buffer lets a stalled network hold up the server's writes soon.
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

// write commits the JSON form of a write directly on the server.
func (s *testServer) write(format string, args ...any) graph.Clock {
	s.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(s.t, err)
	clock, err := s.server.Write(s.ctx, w)
	must(s.t, err)
	return clock
}

// readDirect reads the JSON form of a query directly on the server.
func (s *testServer) readDirect(form string) string {
	s.t.Helper()
	q := parse(s.t, form)
	answer, _, err := s.server.Read(s.ctx, q)
	must(s.t, err)
	text, err := answer.JSON(q)
	must(s.t, err)
	return string(text)
}

// A testClient is a client, together with its network and its server.
type testClient struct {
	*client.Client
	*testNetwork
	*testServer
}

func (s *testServer) dial(codec wire.Codec, options ...client.DialOption) testClient {
	s.t.Helper()
	return s.dialOver(newNetwork(codec), options...)
}

// startOffline starts a client from a file, on a network that is down until heal.
func (s *testServer) startOffline(file string, options ...client.DialOption) testClient {
	s.t.Helper()
	nw := newNetwork(wire.MessagePack)
	nw.down = true
	return s.dialOver(nw, append(options, client.WithFile(file))...)
}

func (s *testServer) dialOver(nw *testNetwork, options ...client.DialOption) testClient {
	s.t.Helper()
	options = append(options, client.WithDialer(func(ctx context.Context, network, _ string) (net.Conn, error) {
		return nw.open(ctx, func() (net.Conn, error) {
			if address := s.address.Load(); address != nil {
				return new(net.Dialer).DialContext(ctx, network, *address)
			}
			return nil, errors.New("the server is down")
		})
	}))
	if nw.codec == wire.JSON {
		options = append(options, client.WithJSON())
	}
	c, err := client.Dial(s.ctx, *s.address.Load(), options...)
	must(s.t, err)
	s.t.Cleanup(func() {
		nw.heal()
		must(s.t, c.Close())
	})
	nw.takeTraffic()
	return testClient{c, nw, s}
}

func withFailoverTimeout(timeout time.Duration) client.DialOption {
	return func(c *client.Client) { testhook.SetFailoverTimeout(c, timeout) }
}

func atEachFileStep(step func(name string)) client.DialOption {
	return func(c *client.Client) { testhook.SetFileStep(c, step) }
}

// inBothCodecs runs a test once with MessagePack and once with JSON.
func inBothCodecs(t *testing.T, test func(t *testing.T, tc testClient)) {
	t.Parallel()
	for _, codec := range []wire.Codec{wire.MessagePack, wire.JSON} {
		t.Run(codec.Subprotocol(), func(t *testing.T) { test(t, newTestServer(t, server.Config{}).dial(codec)) })
	}
}

// newTestClient makes the test parallel, and connects to a new server.
func newTestClient(t *testing.T, options ...client.DialOption) testClient {
	t.Parallel()
	return newTestServer(t, server.Config{}).dial(wire.MessagePack, options...)
}

func read[T any](tc testClient, options ...client.Option) client.Result[T] {
	tc.t.Helper()
	r, err := client.Read[T](tc.ctx, tc.Client, options...)
	must(tc.t, err)
	return r
}

func watch[T any](tc testClient, options ...client.Option) *client.Watcher[T] {
	tc.t.Helper()
	w, err := client.Watch[T](tc.ctx, tc.Client, options...)
	must(tc.t, err)
	return w
}

// next returns the next update that brings a change from the server.
func next[T any](tc testClient, w *client.Watcher[T]) client.Update[T] {
	tc.t.Helper()
	for {
		update, err := w.Next(tc.ctx)
		must(tc.t, err)
		if !update.Change.Graph.Empty() {
			return update
		}
	}
}

func (tc testClient) readJSON(form string, options ...client.Option) string {
	tc.t.Helper()
	return string(read[json.RawMessage](tc, append(options, client.Query(parse(tc.t, form)))...).Value)
}

// watchJSON returns a watcher whose first result has been taken.
func (tc testClient) watchJSON(form string) *client.Watcher[json.RawMessage] {
	tc.t.Helper()
	w := watch[json.RawMessage](tc, client.Query(parse(tc.t, form)))
	equal(tc.t, string(next(tc, w).Value), tc.readDirect(form))
	return w
}

// catchUp returns once the client has received all that the server has committed.
func (tc testClient) catchUp() {
	tc.t.Helper()
	_, err := tc.Write(tc.ctx, graph.Write{})
	must(tc.t, err)
}

// poll returns w's update without waiting, and whether it brings a change from the server.
func poll[T any](t *testing.T, w *client.Watcher[T]) (client.Update[T], bool) {
	t.Helper()
	update, err := w.Next(cancelledContext())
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

func (tc testClient) increment(ctx context.Context) error {
	_, err := tc.Write(ctx, graph.Increment(graph.Int(1)), "n")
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

// expectError checks that err matches want, and that its message contains mention.
func expectError(t *testing.T, err, want error, mention string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), mention) {
		t.Fatalf("got the error %.300v, want %v with %q", err, want, mention)
	}
}

const samplePosts = `{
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
