package tree

import (
	"context"

	"github.com/winnow-sync/winnow/server/repo"
)

// Follow is [repo.Repo.Follow]. The sweeps and indexes of the other log come with it.
func (t *Tree) Follow() { t.repo.Follow() }

// Lead is [repo.Repo.Lead], and resumes the maintenance that the last leader has left undone.
func (t *Tree) Lead(publish repo.Publisher) {
	t.repo.Lead(func(g repo.Group) error {
		err := publish(g)
		if err != nil {
			t.catalog = nil // the cached catalog may come from the group that has failed
		}
		return err
	})
	t.wakeMaintenance()
}

// Copy queues a transaction that copies primitives from the log that the tree follows, with
// [Txn.Restore]. If replace is set, they replace all that the tree holds.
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
