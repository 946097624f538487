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
	if err != nil {
		return propgraph.Counts{}, err
	}
	if found.Kind() == 'n' {
		return propgraph.Counts{}, fmt.Errorf("there is no partition %q at clock %d", partition, tree.Clock)
	}
	return propgraph.Export(out, partition, source{ctx, tree, progress})
}

// A source lets [propgraph.Export] read a snapshot.
type source struct {
	ctx      context.Context
	tree     *remote.Snapshot
	progress func()
}

func (s source) Keys(branch key.Path) ([]string, error) { return s.tree.Keys(s.ctx, branch) }

func (s source) Rows(branch key.Path, visit func(string, map[string]graph.Value) error) error {
	for row, err := range s.tree.Rows(s.ctx, branch) {
		if err != nil {
			return err
		}
		w, err := s.readRow(branch, row)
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

// readRow returns the write that would create a row. It reads an oversized row child by child.
func (s source) readRow(branch key.Path, row remote.Row) (graph.Write, error) {
	if !row.Oversized {
		return graph.ParseWrite(row.Form())
	}
	path := branch.Child(row.Key)
	children := map[string]graph.Write{}
	for child, err := range s.tree.Rows(s.ctx, path) {
		if err != nil {
			return graph.Write{}, err
		}
		children[child.Key], err = s.readRow(path, child)
		if err != nil {
			return graph.Write{}, err
		}
	}
	return graph.Merge(children), nil
}
