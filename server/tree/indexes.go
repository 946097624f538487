package tree

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/repo"
)

// Declare makes these the tree's indexes, now and after a restore. It drops all others, except
// those of [Event.Declare]. An index that is new or has changed is filled in the background,
// and looks absent until it is complete. A tree that follows another has that tree's indexes
// until it leads.
func (t *Tree) Declare(ctx context.Context, indexes []Index) error {
	wanted, err := index.NewCatalog(indexes)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(indexes, func(i Index) bool { return i.Upkeep != Configured }); i >= 0 {
		return fmt.Errorf("the index %s has an Upkeep, which is for a trigger to give", indexes[i].Path)
	}
	_, err = t.Submit(ctx, func(x *Txn) error {
		if err := x.reconcileIndexes(wanted); err != nil {
			return err
		}
		t.wantedIndexes = wanted
		return nil
	}).Wait()
	if errors.Is(err, repo.ErrFollowing) {
		return nil
	}
	return err
}

// indexes returns the indexes that the tree has at this point of the commit. The tree caches
// them between commits. A commit that has changed them may yet be undone, so it neither uses
// nor fills that cache.
func (x *Txn) indexes() (index.Catalog, error) {
	t := x.tree
	if x.catalog == nil && !x.changedCatalog && t.catalogLog.SameLog(x.tx.View) {
		x.catalog = t.catalog
	}
	if x.catalog != nil {
		return x.catalog, nil
	}
	catalog, err := index.ReadCatalog(x.Root())
	if err != nil {
		return nil, err
	}
	x.catalog = catalog
	if !x.changedCatalog {
		t.catalog = catalog
		t.catalogLog = x.tx.Latest()
	}
	return catalog, nil
}

func (x *Txn) indexWriter() index.Writer {
	return index.Writer{Root: x.Root(), Write: x.mergePrivileged}
}

func (x *Txn) reconcileIndexes(wanted index.Catalog) error {
	stored, err := x.indexes()
	if err != nil {
		return err
	}
	changed, err := x.indexWriter().Reconcile(stored, wanted)
	x.needsMaintenance = x.needsMaintenance || changed
	return err
}

// maintainIndexes brings the indexes up to date with the commit's change.
func (x *Txn) maintainIndexes() error {
	catalog, err := x.indexes()
	if len(catalog) == 0 {
		return err
	}
	return x.indexWriter().Maintain(catalog, x.change.Snapshot(), x.rootBefore())
}

// unfinishedIndexes returns the top-level keys in [from, to) of the indexes that are not ready.
func (b rootBranch) unfinishedIndexes(from, to string) (names []string, _ error) {
	catalog, err := b.storedBranch.child(index.CatalogKey)
	if catalog.content.branch == nil {
		return nil, err
	}
	entries, err := catalog.content.branch.children(from, to, 0)
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		if e.content.branch == nil {
			continue
		}
		ready, err := e.content.branch.child(index.ReadyKey)
		if err != nil {
			return nil, err
		}
		if ready.content.value != graph.Bool(true) {
			names = append(names, e.key)
		}
	}
	return names, nil
}
