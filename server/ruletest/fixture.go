package ruletest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

// openTree returns a tree in memory that has some indexes, and the data of the writes
// that are not nil. No rule or validation applies to those, so a case can start from data
// that is older than the rules.
func openTree(ctx context.Context, indexes []tree.Index, data ...*graph.Write) (*tree.Tree, error) {
	t, err := tree.Open("data", repo.Options{FS: vfs.NewMem(), CacheBytes: 16 << 20, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	if err := fill(ctx, t, indexes, data); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func fill(ctx context.Context, t *tree.Tree, indexes []tree.Index, data []*graph.Write) error {
	// Every server has the property graph's trigger. Its methods are not called here.
	if _, err := propgraph.New(t, nil, nil, nil); err != nil {
		return err
	}
	if err := t.Declare(ctx, indexes); err != nil {
		return err
	}
	for _, index := range indexes {
		if err := awaitIndex(ctx, t, index); err != nil {
			return err
		}
	}
	for _, w := range data {
		if w == nil {
			continue
		}
		if _, err := t.Apply(ctx, write.NewRequest(write.Program(), *w)).Wait(); err != nil {
			return fmt.Errorf("the data cannot be written: %w", err)
		}
	}
	return nil
}

// awaitIndex returns once an index is complete. Until then it looks absent.
func awaitIndex(ctx context.Context, t *tree.Tree, index tree.Index) error {
	name, _, _ := strings.Cut(strings.Trim(index.Path, "/"), "/")
	for {
		view := t.Latest()
		found, err := view.Read(ctx, nil, query.Query{{Key: name, Exists: true}})
		if err != nil || found.Lookup(name).Kind == graph.KindBranch {
			return err
		}
		select {
		case <-view.Superseded():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
