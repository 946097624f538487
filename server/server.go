package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/keyset"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/server/vertex"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Config configures a server. Only Data is required.
type Config struct {
	// Data is the folder that holds everything. It is created if need be.
	Data string
	// CacheBytes bounds the memory for cached data; 256 MiB if zero.
	CacheBytes int64
	// Limits bound what clients may ask.
	Limits Limits
	// Heartbeat is how often an idle connection hears from the server; 15 seconds
	// if zero. A peer that is silent for three times as long is dropped.
	Heartbeat time.Duration
	// DrainTimeout is how long Close waits for requests; 10 seconds if zero.
	DrainTimeout time.Duration
	// Application, if not nil, is configured at once. Otherwise there are no rules, and
	// the indexes that the data folder has stay.
	Application *Application
	// Triggers run inside commits.
	Triggers []tree.Trigger
	// Handlers serve more routes, such as an application's pages, by their [http.ServeMux]
	// patterns. Hosts and origins are checked for them, and tokens are not.
	Handlers map[string]http.Handler
	// VertexActions are added, by name, to those that /vertex has.
	VertexActions map[string]vertex.Action
	// Cluster makes the server a replica, or a member of a cluster. Without its Token, one
	// is minted with its Secret, or else with the application's secret.
	Cluster cluster.Options
	// Insecure lets a server that checks no tokens listen beyond loopback, and be
	// reached under any name.
	Insecure bool
	// Predictable makes GUIDs and timestamps repeatable, for tests.
	Predictable bool
	// Logger is slog's default if nil.
	Logger *slog.Logger

	fs vfs.FS // the real one, except in tests
}

// Server serves one data folder.
type Server struct {
	config Config
	tree   *tree.Tree
	node   *cluster.Node // for writes, which may be another server's to carry out
	hub    *live.Hub
	text   *text.Server
	vertex *vertex.API
	graffy *graffy.Service
	graph  *propgraph.Graph
	routes http.Handler
	gate   *access.Gate
	front  atomic.Pointer[front]
	roster roster

	signer atomic.Pointer[access.JWT]

	configuring    sync.Mutex
	endApplication context.CancelFunc
	keySets        keyset.Cache
	exposed        net.Addr // that others can reach

	// Closing first ends draining, which asks everything to finish, and after a
	// while running, which makes it.
	draining, running context.Context
	drain, abort      context.CancelFunc
	admission         sync.Mutex // keeps active from growing once draining has ended
	active            sync.WaitGroup
	close             func() error
	connections       atomic.Int64

	metrics    *prometheus.Registry
	ruleErrors *decision.ErrorLog
}

var errStopping = &wire.Error{Code: wire.Unavailable, Message: "the server is stopping; try again shortly"}

// Open opens the data folder and returns a server that is ready for requests.
func Open(config Config) (*Server, error) {
	if config.Data == "" {
		return nil, errors.New("the server needs a data folder")
	}
	if config.CacheBytes < 0 || config.Heartbeat < 0 || config.DrainTimeout < 0 {
		return nil, errors.New("the server's sizes and durations cannot be negative")
	}
	if err := errors.Join(config.Limits.complete(), config.Cluster.Check()); err != nil {
		return nil, err
	}
	config.Heartbeat = cmp.Or(config.Heartbeat, 15*time.Second)
	config.DrainTimeout = cmp.Or(config.DrainTimeout, 10*time.Second)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	t, err := tree.Open(config.Data, repo.Options{CacheBytes: config.CacheBytes, Predictable: config.Predictable, Following: config.Cluster.Copies(), Logger: config.Logger, FS: config.fs})
	if err != nil {
		return nil, err
	}
	t.Limit(config.Limits.ofTree())
	s := &Server{config: config, tree: t, gate: access.NewGate(), endApplication: func() {}, text: text.NewServer(t, config.Logger, Version())}
	s.ruleErrors = decision.NewErrorLog(config.Logger)
	s.gate.LogErrors(s.ruleErrors)
	t.ValidateWith(s.gate.Validate)
	s.joinOthers()
	s.vertex, err = vertex.New(t, vertex.Options{Actions: config.VertexActions, RequestTime: config.Limits.RequestTime, Writes: s.node.Writes, Logger: config.Logger})
	if err != nil {
		return nil, errors.Join(err, t.Close())
	}
	s.text.LimitTime(config.Limits.RequestTime)
	s.graffy, s.hub = graffy.NewService(t, s.node.Forwarder(graffyJob)), live.NewHub(s.node)
	s.hub.MaxWatches = config.Limits.Watches
	s.hub.Await = s.node.Await
	s.running, s.abort = context.WithCancel(context.Background())
	s.draining, s.drain = context.WithCancel(s.running)
	s.metrics = s.newMetrics()
	s.routes, s.close = s.newRoutes(), sync.OnceValue(s.shutDown)
	plain, _ := s.newFront(Application{}) // which has nothing to be wrong
	s.front.Store(plain)
	s.graph, err = propgraph.New(t, s.enter, s.node.Writes, s.node.Forwarder(graphJob))
	if err == nil {
		s.defineJobs()
		err = t.On(config.Triggers...)
	}
	if err == nil && config.Application != nil {
		err = s.Configure(context.Background(), *config.Application)
	}
	if err == nil {
		err = s.node.Start()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close drains the server: it refuses new requests, answers those that it has
// taken, ends its connections, and closes the data folder.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.admission.Lock()
	s.drain()
	s.admission.Unlock()
	s.text.Drain()
	late := time.AfterFunc(s.config.DrainTimeout, s.abort)
	s.active.Wait()
	late.Stop()
	s.abort()
	s.vertex.Close()
	s.node.Stop()
	s.hub.Close()
	return s.tree.Close()
}

// enter admits a request, unless the server is draining. Its context also ends
// when the server will wait no longer, and leave must be called after it.
func (s *Server) enter(ctx context.Context) (_ context.Context, leave func(), err error) {
	s.admission.Lock()
	defer s.admission.Unlock()
	if s.draining.Err() != nil {
		return nil, nil, errStopping
	}
	s.active.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.running, cancel)
	return ctx, func() {
		stop()
		cancel()
		s.active.Done()
	}, nil
}

// Serve serves HTTP and WebSockets on web, and the text protocol on batch unless
// that is nil. When ctx ends, or a listener fails, it closes the server.
func (s *Server) Serve(ctx context.Context, web, batch net.Listener) error {
	if err := s.CheckListener(web); err != nil {
		if batch != nil {
			err = errors.Join(err, batch.Close())
		}
		return errors.Join(err, web.Close(), s.Close())
	}
	httpServer := &http.Server{
		Handler: s, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		ErrorLog: slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
	}
	var serving sync.WaitGroup
	failures := make(chan error, 2)
	serving.Go(func() { failures <- httpServer.Serve(web) })
	if batch != nil {
		serving.Go(func() { failures <- s.ServeText(batch) })
	}
	var err error
	select {
	case <-ctx.Done():
	case <-s.draining.Done():
	case err = <-failures:
	}
	s.config.Logger.Info("draining")
	err = errors.Join(err, s.Close())
	// No handler is at work now, but the last replies may still be in a buffer.
	flush, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	if httpServer.Shutdown(flush) != nil {
		_ = httpServer.Close()
	}
	serving.Wait()
	return err
}

// Graph returns the property graph, which no rule applies to.
func (s *Server) Graph() *propgraph.Graph { return s.graph }

// Read returns the answer to q, which no rule applies to, and the clock at which it is true. Shape it with
// [graph.Graph.JSON] or [graph.Graph.Decode].
func (s *Server) Read(ctx context.Context, q query.Query) (*graph.Graph, graph.Clock, error) {
	ctx, leave, err := s.enter(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer leave()
	if err := q.Check(); err != nil {
		return nil, 0, err
	}
	view := s.tree.Latest()
	answer, err := live.Read(ctx, access.Owner(), view, q.Plain())
	return answer.Stamp(view.Clock()), view.Clock(), err
}

// Write stores a Go value at the root, by the rules of [graph.WriteOf], and
// returns its clock once it is on disk.
func (s *Server) Write(ctx context.Context, value any) (graph.Clock, error) {
	ctx, leave, err := s.enter(ctx)
	if err != nil {
		return 0, err
	}
	defer leave()
	w, err := graph.WriteOf(value)
	if err != nil {
		return 0, err
	}
	return s.node.Write(ctx, w).Wait()
}
