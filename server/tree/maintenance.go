package tree

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/server/repo"
)

// runMaintenance sweeps deleted branches and fills new indexes until ctx ends. Its commits are
// small enough for other writes to pass between them.
func (t *Tree) runMaintenance(ctx context.Context) {
	defer close(t.maintenanceStopped)
	for {
		worked, resumed, err := t.maintainOnce(ctx)
		if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, repo.ErrFollowing) {
			t.log.Error("cannot sweep deleted branches or fill an index", "error", err)
		}
		if err == nil && worked {
			continue
		}
		select {
		case <-t.maintenanceDue:
		case <-resumed:
		case <-ctx.Done():
			return
		}
	}
}

// maintainOnce makes one commit of background work, and reports whether there was any. Right
// after a restore it does none, and returns a channel that is closed by the next commit.
func (t *Tree) maintainOnce(ctx context.Context) (worked bool, resumed <-chan struct{}, err error) {
	if t.repo.Following() {
		return false, nil, nil
	}
	_, err = t.Submit(ctx, func(x *Txn) error {
		paused, err := x.JustRestored()
		if paused || err != nil {
			resumed = t.Latest().Superseded()
			return err
		}
		worked, err = x.maintenanceStep()
		return err
	}).Wait()
	return worked, resumed, err
}

func (t *Tree) wakeMaintenance() {
	select {
	case t.maintenanceDue <- struct{}{}:
	default:
	}
}

func (x *Txn) maintenanceStep() (worked bool, err error) {
	worked, err = x.resumeSweeps()
	if worked || err != nil {
		return worked, err
	}
	// A restore may have brought other indexes than the wanted ones.
	if wanted := x.tree.wantedIndexes; wanted != nil {
		if err := x.reconcileIndexes(wanted); err != nil {
			return false, err
		}
	}
	catalog, err := x.indexes()
	if err != nil {
		return false, err
	}
	return x.indexWriter().Backfill(catalog)
}
