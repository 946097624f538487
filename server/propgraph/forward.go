package propgraph

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A pendingCommit collects the writes of one commit. It is a transaction of the tree on the
// server that writes, and a writeRecorder on any other server.
type pendingCommit interface {
	Root() tree.Node
	Write(graph.Write) error
}

// A writeRecorder reads from a snapshot, and records writes so that they can be forwarded.
type writeRecorder struct {
	*tree.Snapshot
	requests []wire.Request
}

func (s *writeRecorder) Write(w graph.Write) error {
	s.requests = append(s.requests, wire.Request{Op: wire.OpWrite, ID: 1, Write: w})
	return w.Check()
}

// start runs write in a commit on this server, or forwards its writes to the server that
// carries out writes.
func (g *Graph) start(ctx context.Context, write func(pendingCommit) error) (wait func() error) {
	if g.writes() {
		return g.commit(ctx, write)
	}
	s := &writeRecorder{Snapshot: g.tree.Snapshot()}
	if err := write(s); err != nil || len(s.requests) == 0 {
		return func() error { return err }
	}
	f := g.forward(ctx, func() string { return string(wire.MessagePack.AppendRequests(nil, s.requests...)) })
	if f == nil {
		return g.replay(ctx, s.requests)
	}
	return func() error {
		_, err := f.Result()
		return err
	}
}

// replay applies recorded writes in one commit on this server.
func (g *Graph) replay(ctx context.Context, requests []wire.Request) (wait func() error) {
	return g.commit(ctx, func(x pendingCommit) error {
		for _, r := range requests {
			if r.Err != nil {
				return r.Err
			}
			if err := x.Write(r.Write); err != nil {
				return err
			}
		}
		return nil
	})
}

// Accept starts a write that another server's graph has forwarded, and returns a function that
// waits for it. The server calls Accept; programs do not need to.
func (g *Graph) Accept(ctx context.Context, payload string) func() (string, error) {
	requests, err := wire.MessagePack.DecodeRequests([]byte(payload))
	if err != nil {
		return func() (string, error) { return "", err }
	}
	wait := g.replay(ctx, requests)
	return func() (string, error) { return "", wait() }
}
