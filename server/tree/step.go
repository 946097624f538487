package tree

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
)

// Step applies one of several writes that make up a commit, as the author of ctx. To
// access rules they are all one write, so confirm must be called after the last. An
// error from either must fail the commit.
func (x *Txn) Step(ctx context.Context, w graph.Write) (confirm func() error, _ error) {
	if err := x.accept(w); err != nil {
		return nil, err
	}
	return x.stepAs(AuthorOf(ctx), w)
}

// ServerStep is Step for the server itself, which may write the keys that start with $.
func (x *Txn) ServerStep(w graph.Write) error {
	if err := x.accept(w); err != nil {
		return err
	}
	return x.writePrivileged(w)
}

func (x *Txn) accept(w graph.Write) error {
	if refusal := x.tree.refusal.Load(); refusal != nil {
		return refusal
	}
	return w.Check()
}
