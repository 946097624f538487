package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A batch ends at the first row after batchBytes, or inside a row at twice that.
// Each node counts for nodeBytes more, so a commit holds up other writers only briefly.
const batchBytes, nodeBytes = 512 << 10, 64

type batcher struct {
	writer *remote.Writer
	path   key.Path
	full   int

	pending []record.Record
	size    int

	// What is known to be written.
	rows  int
	last  *record.Record
	clock graph.Clock
	// doubtful is the batch whose answer never came.
	doubtful []record.Record
}

func (b *batcher) run(ctx context.Context, source record.Source) error {
	err := source(ctx, nil, func(r record.Record) error {
		if n := len(b.pending); b.size >= b.full && (b.size >= 2*b.full || startsRow(b.pending[n-1].Path, r.Path)) && b.separable(b.pending[n-1], r) {
			if err := b.send(ctx, b.pending); err != nil {
				return err
			}
			b.pending = b.pending[:0]
			b.size = 0
		}
		b.pending = append(b.pending, r)
		b.size = b.size + weight(r.Write)
		if len(r.Path) > 0 {
			b.size += len(r.Path[len(r.Path)-1])
		}
		return nil
	})
	if err == nil && len(b.pending) == 0 { // a file without rows is an empty branch
		b.pending = []record.Record{{Write: graph.Merge(nil), Line: 1}}
	}
	if err == nil {
		err = b.send(ctx, b.pending)
	}
	if err != nil {
		return b.account(err)
	}
	return nil
}

func weight(w graph.Write) int {
	size := nodeBytes
	if t := w.Value.Type(); t != graph.TypeInt && t != graph.TypeFloat {
		size += len(w.Value.Text())
	}
	for k, child := range w.Children {
		size += len(k) + weight(child)
	}
	return size
}

// send halves a batch that is refused, until it fits the server's messages or the
// record at fault is alone.
func (b *batcher) send(ctx context.Context, records []record.Record) error {
	var w graph.Write
	for _, r := range records {
		record.Insert(&w, r.Path, r.Write)
	}
	clock, err := b.writer.Write(ctx, w.At(b.path...))
	switch {
	case err == nil:
		for _, r := range records {
			if b.last == nil || startsRow(b.last.Path, r.Path) {
				b.rows++
			}
			b.last = &r
		}
		b.clock = clock
		return nil
	case errors.Is(err, client.ErrUnknownOutcome):
		b.doubtful = records
		return err
	case !errors.Is(err, wire.TooLarge) && !errors.Is(err, wire.BadWrite) && !errors.Is(err, wire.Forbidden):
		return err
	}
	half := b.middle(records)
	if half == 0 {
		return fmt.Errorf("%s: the server refuses it: %w", place(b.path, records[0]), err)
	}
	if err := b.send(ctx, records[:half]); err != nil {
		return err
	}
	return b.send(ctx, records[half:])
}

// middle returns where to halve some records, or zero if they cannot be parted.
func (b *batcher) middle(records []record.Record) int {
	for distance := 0; distance <= len(records)/2; distance++ {
		for _, at := range []int{len(records)/2 - distance, len(records)/2 + distance} {
			if 0 < at && at < len(records) && b.separable(records[at-1], records[at]) {
				return at
			}
		}
	}
	return 0
}

// separable reports whether a batch may end between two records. The property graph
// would refuse half an edge.
func (b *batcher) separable(last, next record.Record) bool {
	edge := propgraph.EdgePath(slices.Concat(b.path, last.Path))
	return edge == nil || !slices.Equal(edge, propgraph.EdgePath(slices.Concat(b.path, next.Path)))
}

// account adds to an error what was written.
func (b *batcher) account(err error) error {
	if b.last == nil && b.doubtful == nil {
		return Unwritten(err)
	}
	var report string
	if b.last != nil {
		report = fmt.Sprintf("\nWritten: the file up to and including %s, which is %s, at clock %d.", place(b.path, *b.last), english.Plural(b.rows, "row", ""), b.clock)
	}
	if n := len(b.doubtful); n > 0 {
		report += fmt.Sprintf("\nWritten whole or not at all: %s to %s.", place(b.path, b.doubtful[0]), place(b.path, b.doubtful[n-1]))
	}
	return fmt.Errorf("%w%s\nNothing else was written. It is safe to run the import again", err, report)
}
