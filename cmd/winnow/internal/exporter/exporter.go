package exporter

import (
	"bufio"
	"context"
	"fmt"
	"io"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph/key"
)

// Options describe an export.
type Options struct {
	Path   key.Path
	Format record.Format
	// BOM starts the file with a byte-order mark, by which Excel knows UTF-8.
	BOM bool
	// Progress, if not nil, is called for each row that is read, at any depth.
	Progress func()
}

// A Summary says what an export wrote.
type Summary struct {
	// Rows counts the children of the path.
	Rows  int
	Notes []string
}

// An export is the state of one call of Run.
type export struct {
	Options
	Summary
	tree *remote.Snapshot
	// A bufio.Writer keeps its first error, so it is enough to check the last write of each row.
	out *bufio.Writer
}

// Run writes an export to out.
func Run(ctx context.Context, tree *remote.Snapshot, out io.Writer, o Options) (Summary, error) {
	e := export{Options: o, tree: tree, out: bufio.NewWriterSize(out, 64<<10)}
	if err := e.write(ctx); err != nil {
		return e.Summary, err
	}
	return e.Summary, e.out.Flush()
}

func (e *export) write(ctx context.Context) (err error) {
	node := []byte("{}") // The root is always a branch.
	if len(e.Path) > 0 {
		node, err = e.tree.Peek(ctx, e.Path)
		if err != nil {
			return err
		}
	} else if len(e.tree.Indexes) > 0 {
		e.Notes = append(e.Notes, fmt.Sprintf("the indexes %q are left out, since the server derives them", e.tree.Indexes))
	}
	if e.BOM {
		e.writeString("\ufeff")
	}
	isBranch := string(node) == "{}"
	switch {
	case string(node) == "null":
		return fmt.Errorf("there is nothing at %s", e.Path)
	case !isBranch && e.Format != record.JSON:
		return fmt.Errorf("%s is a value and has no rows; export it with --format json", e.Path)
	case !isBranch:
		e.writeValue(node)
		return nil
	case e.Format == record.CSV:
		return e.writeCSV(ctx)
	case e.Format == record.Lines:
		return e.writeLines(ctx)
	}
	return e.writeObject(ctx)
}

func (e *export) writeString(text string) { _, _ = e.out.WriteString(text) }

// eachRow visits the children of the branch at a path, and reports progress.
func (e *export) eachRow(ctx context.Context, path key.Path, visit func(remote.Row) error) error {
	for row, err := range e.tree.Rows(ctx, path) {
		if err != nil {
			return err
		}
		if err := visit(row); err != nil {
			return err
		}
		if e.Progress != nil {
			e.Progress()
		}
	}
	return nil
}
