package tree

import (
	"context"

	"github.com/winnow-sync/winnow/server/repo"
)

// Upcoming is the point after the writes that have been submitted so far. It is
// done once they are on disk.
type Upcoming struct {
	*repo.Commit
	tree *Tree
	view repo.View
}

// Upcoming returns the present end of the queue of writes, and has the writes before it
// synced without lingering.
func (t *Tree) Upcoming(ctx context.Context) *Upcoming {
	u := &Upcoming{tree: t}
	u.Commit = t.repo.Submit(ctx, func(tx *repo.Tx) error {
		u.view = tx.Latest()
		return nil
	})
	return u
}

// Snapshot waits, and returns the primitives at that point. If the writes have
// failed, it returns the latest.
func (u *Upcoming) Snapshot() *Snapshot {
	clock, err := u.Wait()
	if err != nil {
		return u.tree.Snapshot()
	}
	return &Snapshot{view: new(u.view.Latest().At(clock))}
}
