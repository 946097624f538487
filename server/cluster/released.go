package cluster

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file has the released functions that take a write's author from a context. The server does
// not use them.

// Write is [tree.Tree.Write] on the node that writes.
func (n *Node) Write(ctx context.Context, w graph.Write) live.Commit {
	return n.Apply(ctx, write.NewRequest(write.AuthorFromContext(ctx), w))
}

// WriteOnce is [tree.Tree.WriteOnce] on the node that writes.
func (n *Node) WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) live.Commit {
	r := write.NewRequest(write.AuthorFromContext(ctx), w)
	r.Once = once
	r.Admit = admit
	return n.Apply(ctx, r)
}

// Job starts a write of one kind that another node has forwarded, on behalf of ctx's author.
// It returns a function that waits for the result.
type Job func(ctx context.Context, payload string) (wait func() (result string, err error))

// Define adds a kind of write. Call it before the node is used.
func (n *Node) Define(kind string, job Job) {
	n.HandleJob(kind, func(ctx context.Context, author *write.Author, payload string) func() (string, error) {
		return job(write.ContextWithAuthor(ctx, author), payload)
	})
}

// Forwarder returns the forwarder for a kind of write.
func (n *Node) Forwarder(kind string) tree.Forwarder {
	forward := n.JobForwarder(kind)
	return func(ctx context.Context, payload func() string) tree.Forwarded {
		return forward(ctx, write.AuthorFromContext(ctx), payload)
	}
}
