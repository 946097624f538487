package propgraph

import (
	"cmp"
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A pendingCommit is a commit in the making: a transaction, or the steps of one for another server.
type pendingCommit interface {
	Root() tree.Node
	Write(graph.Write) error
}

type steps struct {
	*tree.Snapshot
	requests []wire.Request
}

func (s *steps) Write(w graph.Write) error {
	s.requests = append(s.requests, wire.Request{Op: wire.OpWrite, ID: 1, Write: w})
	return w.Check()
}

// start has a write carried out by the server that writes.
func (g *Graph) start(ctx context.Context, write func(pendingCommit) error) (wait func() error) {
	if g.writes() {
		return g.commit(ctx, write)
	}
	s := &steps{Snapshot: g.tree.Snapshot()}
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

func (g *Graph) replay(ctx context.Context, requests []wire.Request) (wait func() error) {
	return g.commit(ctx, func(x pendingCommit) (err error) {
		for _, r := range requests {
			err = cmp.Or(err, r.Err)
			if err == nil {
				err = x.Write(r.Write)
			}
		}
		return err
	})
}

// Accept starts on a write that another server's graph has forwarded, and returns how to
// wait for it. A server calls it itself.
func (g *Graph) Accept(ctx context.Context, payload string) func() (string, error) {
	requests, err := wire.MessagePack.DecodeRequests([]byte(payload))
	wait := func() error { return err }
	if err == nil {
		wait = g.replay(ctx, requests)
	}
	return func() (string, error) { return "", wait() }
}
