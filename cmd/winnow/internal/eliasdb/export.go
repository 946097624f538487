package eliasdb

import (
	"context"
	"fmt"
	"io"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/propgraph"
)

// Export writes a partition, and calls progress for each node and edge.
func Export(ctx context.Context, tree *remote.Snapshot, out io.Writer, partition string, progress func()) (propgraph.Counts, error) {
	found, err := tree.Peek(ctx, key.Path{propgraph.Key, partition})
	if err == nil && found.Kind() == 'n' {
		err = fmt.Errorf("there is no partition %q at clock %d", partition, tree.Clock)
	}
	if err != nil {
		return propgraph.Counts{}, err
	}
	return propgraph.Export(out, partition, source{ctx, tree, progress})
}

type source struct {
	ctx      context.Context
	tree     *remote.Snapshot
	progress func()
}

func (s source) Keys(branch key.Path) ([]string, error) { return s.tree.Keys(s.ctx, branch) }

func (s source) Rows(branch key.Path, visit func(string, map[string]graph.Value) error) error {
	for row, err := range s.tree.Rows(s.ctx, branch) {
		var w graph.Write
		if err == nil {
			w, err = s.whole(branch, row)
		}
		if err != nil {
			return err
		}
		fields := make(map[string]graph.Value, len(w.Children))
		for name, field := range w.Children {
			fields[name] = field.Value
		}
		if err := visit(row.Key, fields); err != nil {
			return err
		}
		s.progress()
	}
	return nil
}

// whole returns the write that makes a row, even one that exceeds a page.
func (s source) whole(branch key.Path, row remote.Row) (graph.Write, error) {
	if !row.Huge {
		return graph.ParseWrite(row.Form())
	}
	path, children := branch.Child(row.Key), map[string]graph.Write{}
	for child, err := range s.tree.Rows(s.ctx, path) {
		if err == nil {
			children[child.Key], err = s.whole(path, child)
		}
		if err != nil {
			return graph.Write{}, err
		}
	}
	return graph.Merge(children), nil
}
