package tree

import (
	"context"

	"github.com/winnow-sync/winnow/server/repo"
)

// Follow is [repo.Repo.Follow]. The sweeps and indexes of the other log come with it.
func (t *Tree) Follow() { t.repo.Follow() }

// Lead is [repo.Repo.Lead], and takes up what the last leader has left undone.
func (t *Tree) Lead(publish repo.Publisher) {
	t.repo.Lead(func(g repo.Group) error {
		err := publish(g)
		if err != nil {
			t.catalog = nil // it may be from this group
		}
		return err
	})
	t.wakeChores()
}

// Copy queues a transaction that adds to the tree with [Txn.Restore] what the log that it
// follows has, in place of all that it holds if replace is set.
func (t *Tree) Copy(ctx context.Context, replace bool, write func(*Txn) error) *repo.Commit {
	mode := repo.Prompt
	if replace {
		mode = repo.Erasing
	}
	return t.SubmitAs(ctx, mode, func(x *Txn) error {
		x.tx.Copy()
		x.copying = true
		return write(x)
	})
}

// Forwarder sends a write, in the name of ctx's author, to the server that carries out
// writes. It returns nil if that is this one. The two ends agree on what a payload is.
type Forwarder func(ctx context.Context, payload func() string) Forwarded

// Forwarded is a write that another server carries out.
type Forwarded interface {
	// Done is closed once Result would not block.
	Done() <-chan struct{}
	// Result returns the other end's, once this tree shows the write's effects.
	Result() (string, error)
}
