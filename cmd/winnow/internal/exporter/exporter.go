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

type export struct {
	Options
	Summary
	tree *remote.Snapshot
	// out keeps its first error, so only the last write of a row is checked.
	out *bufio.Writer
}

// Run writes an export to out.
func Run(ctx context.Context, tree *remote.Snapshot, out io.Writer, o Options) (Summary, error) {
	e := export{Options: o, tree: tree, out: bufio.NewWriterSize(out, 64<<10)}
	node, err := []byte("{}"), error(nil)
	if len(o.Path) > 0 {
		node, err = tree.Peek(ctx, o.Path)
	} else if len(tree.Derived) > 0 {
		e.Notes = append(e.Notes, fmt.Sprintf("the indexes %q are left out, since the server derives them", tree.Derived))
	}
	if o.BOM {
		e.put("\ufeff")
	}
	switch isBranch := string(node) == "{}"; {
	case err != nil:
	case string(node) == "null":
		err = fmt.Errorf("there is nothing at %s", o.Path)
	case !isBranch && o.Format != record.JSON:
		err = fmt.Errorf("%s is a value and has no rows; export it with --format json", o.Path)
	case !isBranch:
		e.value(node)
	case o.Format == record.CSV:
		err = e.csv(ctx)
	case o.Format == record.Lines:
		err = e.lines(ctx)
	default:
		err = e.object(ctx)
	}
	if err == nil {
		err = e.out.Flush()
	}
	return e.Summary, err
}

func (e *export) put(text string) { _, _ = e.out.WriteString(text) }

func (e *export) each(ctx context.Context, path key.Path, visit func(remote.Row) error) error {
	for row, err := range e.tree.Rows(ctx, path) {
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return err
		} else if e.Progress != nil {
			e.Progress()
		}
	}
	return nil
}
