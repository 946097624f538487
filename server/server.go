package server

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/graffy"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/explorer"
	"github.com/winnow-sync/winnow/server/internal/graffyhttp"
	"github.com/winnow-sync/winnow/server/internal/keyset"
	"github.com/winnow-sync/winnow/server/internal/lifecycle"
	"github.com/winnow-sync/winnow/server/internal/metrics"
	"github.com/winnow-sync/winnow/server/internal/peertoken"
	"github.com/winnow-sync/winnow/server/internal/transport"
	"github.com/winnow-sync/winnow/server/internal/vertexhttp"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/server/vertex"
	"github.com/winnow-sync/winnow/sync/live"
)

// Server serves one data folder.
type Server struct {
	config Config
	life   *lifecycle.Lifecycle
	close  func() error

	tree *tree.Tree
	// node takes all writes, since they may be another server's to carry out.
	node  *cluster.Node
	peers *peertoken.Credentials
	gate  *access.Gate
	hub   *live.Hub

	text   *text.Server
	vertex *vertex.API
	graph  *propgraph.Graph

	transport   *transport.Transport
	textPort    transport.TextPort
	originGuard atomic.Pointer[transport.OriginGuard]

	// configuring guards the fields after it.
	configuring sync.Mutex
	keySets     keyset.Cache
	// endApplication stops the background work of the application in force.
	endApplication context.CancelFunc
	// publicAddress is one that other machines can reach, or nil. With one, the server must go on
	// checking tokens.
	publicAddress net.Addr
}

// graphJob is the kind of the property graph's forwarded writes.
const graphJob = "propgraph"

// Open opens the data folder and returns a server that is ready for requests.
func Open(config Config) (*Server, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	t, err := tree.Open(config.Data, repo.Options{
		CacheBytes: config.CacheBytes, Predictable: config.Predictable, Following: config.Cluster.Copies(),
		Logger: config.Logger, FS: config.fs,
	})
	if err != nil {
		return nil, err
	}
	t.Limit(config.Limits.ofTree())
	s := &Server{config: config, life: lifecycle.New(), tree: t, gate: access.NewGate(), endApplication: func() {}}
	s.close = sync.OnceValue(s.shutDown)
	ruleErrors := decision.NewErrorLog(config.Logger)
	s.gate.LogErrors(ruleErrors)
	t.ValidateWith(s.gate.Validate)
	s.makeNode()
	s.vertex, err = vertex.New(t, vertex.Options{
		Actions: config.VertexActions, RequestTime: config.Limits.RequestTime, Writes: s.node.Writes, Logger: config.Logger,
	})
	if err != nil {
		return nil, errors.Join(err, t.Close())
	}
	s.makeHub()
	s.makeTransport(ruleErrors)
	if err := s.start(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// makeNode makes the server's node, and the text server through which nodes reach each other. Even a
// server on its own has a node, which takes the writes of replicas.
func (s *Server) makeNode() {
	options := s.config.Cluster
	s.peers = &peertoken.Credentials{Secret: options.Secret}
	if options.Token == nil {
		options.Token = s.peers.Token
	}
	s.node = cluster.NewNode(s.tree, s.config.Data, s.gate, s.config.Logger, options)
	var upstream text.Upstream
	if options.Copies() {
		upstream = s.node
	}
	s.text = text.NewServer(s.tree, s.config.Logger, Version())
	s.text.Join(upstream, s.node.Accept)
	s.text.LimitTime(s.config.Limits.RequestTime)
}

func (s *Server) makeHub() {
	s.hub = live.NewHub(s.node)
	s.hub.MaxWatches = s.config.Limits.Watches
	s.hub.Await = s.node.Await
	s.hub.Writer = write.SessionWriter{Apply: s.node.Apply}
}

// makeTransport makes the transport, and adds every interface to it.
func (s *Server) makeTransport(ruleErrors *decision.ErrorLog) {
	limits := s.config.Limits
	t := transport.New(transport.Options{
		Life: s.life, Gate: s.gate, Hub: s.hub, Log: s.config.Logger,
		Heartbeat: s.config.Heartbeat, MaxMessage: limits.MessageBytes, MaxConnections: limits.Connections,
	})
	transport.API{Transport: t, Node: s.node}.AddRoutes()
	explorer.Explorer{Transport: t, Tree: s.tree, Text: s.text, Version: Version(), RequestTime: limits.RequestTime}.AddRoutes()
	metrics.AddRoute(t, s.node, ruleErrors)

	vertexRoutes := vertexhttp.Routes{Transport: t, API: s.vertex, Forward: s.node.JobForwarder(vertexhttp.Name)}
	vertexRoutes.AddRoutes()
	s.node.HandleJob(vertexhttp.Name, vertexRoutes.Accept)

	service := graffy.New(s.tree, s.node.JobForwarder(graffyhttp.Name))
	graffyhttp.Routes{Transport: t, Service: service, Tree: s.tree}.AddRoutes()
	s.node.HandleJob(graffyhttp.Name, service.AcceptAs)

	for pattern, h := range s.config.Handlers {
		t.Handle(pattern, t.Wrap(h))
	}
	s.transport = t
	s.textPort = transport.TextPort{Transport: t, Server: s.text, Peers: s.peers}
	originGuard, _ := t.NewOriginGuard(nil, nil, s.config.Insecure) // only the origin * is refused
	s.originGuard.Store(originGuard)
}

// start adds the triggers and the application, and then lets the node follow its source.
func (s *Server) start() error {
	if err := s.makeGraph(); err != nil {
		return err
	}
	if err := s.tree.On(s.config.Triggers...); err != nil {
		return err
	}
	if s.config.Application != nil {
		if err := s.Configure(context.Background(), *s.config.Application); err != nil {
			return err
		}
	}
	return s.node.Start()
}

// makeGraph makes the property graph, whose own writes are always the program's.
func (s *Server) makeGraph() (err error) {
	forward := s.node.JobForwarder(graphJob)
	s.graph, err = propgraph.New(s.tree, s.life.Enter, s.node.Writes, func(ctx context.Context, payload func() string) tree.Forwarded {
		return forward(ctx, write.Program(), payload)
	})
	s.node.HandleJob(graphJob, func(ctx context.Context, _ *write.Author, payload string) func() (string, error) {
		return s.graph.Accept(ctx, payload)
	})
	return err
}

// Close drains the server: it refuses new requests, answers those that it has
// taken, ends its connections, and closes the data folder.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.life.Drain()
	s.text.Drain()
	s.life.Wait(s.config.DrainTimeout)
	s.vertex.Close()
	s.node.Stop()
	s.hub.Close()
	return s.tree.Close()
}

// Graph returns the property graph. No read or write rule applies to its methods.
func (s *Server) Graph() *propgraph.Graph { return s.graph }

// Read returns the answer to q, and the clock at which it is true. No rule applies to it. Shape the
// answer with [graph.Graph.JSON] or [graph.Graph.Decode].
func (s *Server) Read(ctx context.Context, q query.Query) (*graph.Graph, graph.Clock, error) {
	ctx, leave, err := s.life.Enter(ctx)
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

// Write stores a Go value at the root, as [graph.WriteOf] reads it, and returns its clock once it is
// on disk. Validation applies to it, and write rules do not.
func (s *Server) Write(ctx context.Context, value any) (graph.Clock, error) {
	ctx, leave, err := s.life.Enter(ctx)
	if err != nil {
		return 0, err
	}
	defer leave()
	w, err := graph.WriteOf(value)
	if err != nil {
		return 0, err
	}
	// The program is the author, unless it has named another with tree.WithAuthor.
	author := write.AuthorFromContext(ctx) //nolint:forbidigo // This is a released entry.
	return s.node.Apply(ctx, write.NewRequest(author, w)).Wait()
}
