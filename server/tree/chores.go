package tree

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/server/repo"
)

// doChores sweeps deleted branches and fills new indexes, in commits that are small
// enough for other writes to pass between them.
func (t *Tree) doChores(ctx context.Context) {
	defer close(t.stopped)
	for {
		worked := false
		var resumed <-chan struct{}
		var err error
		if !t.repo.Following() {
			_, err = t.Submit(ctx, func(x *Txn) error {
				paused, err := x.JustRestored()
				if paused || err != nil {
					resumed = t.Latest().Superseded()
					return err
				}
				worked, err = x.chore()
				return err
			}).Wait()
		}
		if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, repo.ErrFollowing) {
			t.log.Error("cannot sweep deleted branches or fill an index", "error", err)
		}
		if err != nil || !worked {
			select {
			case <-t.chores:
			case <-resumed:
			case <-ctx.Done():
				return
			}
		}
	}
}

func (t *Tree) wakeChores() {
	select {
	case t.chores <- struct{}{}:
	default:
	}
}

func (x *Txn) chore() (worked bool, err error) {
	worked, err = x.resumeSweeps()
	if worked || err != nil {
		return worked, err
	}
	// A restore may have brought other indexes than those that are wanted.
	if wanted := x.tree.declared; wanted != nil {
		if err := x.reconcile(wanted); err != nil {
			return false, err
		}
	}
	return x.backfill()
}
