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

// A batch ends at the first row boundary after batchBytes, or inside a row at twice that size.
// Each node adds nodeBytes to the size, so that a commit of many small nodes holds up other
// writers only briefly.
const batchBytes, nodeBytes = 512 << 10, 64

// A batcher groups records into batches, writes them in order, and keeps track of what is written.
type batcher struct {
	writer     *remote.Writer
	path       key.Path
	targetSize int

	// The batch that is being gathered, and its estimated size.
	pending []record.Record
	size    int

	// What the server has acknowledged.
	rows  int
	last  *record.Record
	clock graph.Clock

	// unconfirmed is a batch that got no reply, and so may or may not be written.
	unconfirmed []record.Record
}

// run writes all records of a source.
func (b *batcher) run(ctx context.Context, source record.Source) error {
	if err := source(ctx, nil, func(r record.Record) error { return b.add(ctx, r) }); err != nil {
		return err
	}
	if len(b.pending) == 0 {
		// A file without rows is imported as an empty branch.
		b.pending = []record.Record{{Write: graph.Merge(nil), Line: 1}}
	}
	return b.send(ctx, b.pending)
}

// add puts a record into the pending batch, after sending that batch if it is full.
func (b *batcher) add(ctx context.Context, r record.Record) error {
	if b.endsBefore(r) {
		if err := b.send(ctx, b.pending); err != nil {
			return err
		}
		b.pending = b.pending[:0]
		b.size = 0
	}
	b.pending = append(b.pending, r)
	b.size += estimateSize(r.Write)
	if len(r.Path) > 0 {
		b.size += len(r.Path[len(r.Path)-1])
	}
	return nil
}

// endsBefore reports whether the pending batch should be sent without the next record.
func (b *batcher) endsBefore(next record.Record) bool {
	if b.size < b.targetSize {
		return false
	}
	last := b.pending[len(b.pending)-1]
	full := b.size >= 2*b.targetSize || startsRow(last.Path, next.Path)
	return full && b.canSplitBetween(last, next)
}

func estimateSize(w graph.Write) int {
	size := nodeBytes
	if t := w.Value.Type(); t != graph.TypeInt && t != graph.TypeFloat {
		size += len(w.Value.Text())
	}
	for k, child := range w.Children {
		size += len(k) + estimateSize(child)
	}
	return size
}

// send writes records as one batch. If the server refuses the batch, send splits it and sends
// each half, until the parts fit the server's messages or the faulty record is alone.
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
		b.unconfirmed = records
		return err
	case !errors.Is(err, wire.TooLarge) && !errors.Is(err, wire.BadWrite) && !errors.Is(err, wire.Forbidden):
		return err
	}
	half := b.splitPoint(records)
	if half == 0 {
		return fmt.Errorf("%s: the server refuses it: %w", describeRecord(b.path, records[0]), err)
	}
	if err := b.send(ctx, records[:half]); err != nil {
		return err
	}
	return b.send(ctx, records[half:])
}

// splitPoint returns the index nearest the middle at which records can be split, or zero if
// there is none.
func (b *batcher) splitPoint(records []record.Record) int {
	for distance := 0; distance <= len(records)/2; distance++ {
		for _, at := range []int{len(records)/2 - distance, len(records)/2 + distance} {
			if 0 < at && at < len(records) && b.canSplitBetween(records[at-1], records[at]) {
				return at
			}
		}
	}
	return 0
}

// canSplitBetween reports whether a batch may end between two records. The property graph
// would refuse half an edge.
func (b *batcher) canSplitBetween(last, next record.Record) bool {
	edge := propgraph.EdgePath(slices.Concat(b.path, last.Path))
	return edge == nil || !slices.Equal(edge, propgraph.EdgePath(slices.Concat(b.path, next.Path)))
}

// withWrittenReport adds to an error what was written.
func (b *batcher) withWrittenReport(err error) error {
	if b.last == nil && b.unconfirmed == nil {
		return NothingWritten(err)
	}
	var report string
	if b.last != nil {
		report = fmt.Sprintf("\nWritten: the file up to and including %s, which is %s, at clock %d.", describeRecord(b.path, *b.last), english.Plural(b.rows, "row", ""), b.clock)
	}
	if n := len(b.unconfirmed); n > 0 {
		report += fmt.Sprintf("\nWritten whole or not at all: %s to %s.", describeRecord(b.path, b.unconfirmed[0]), describeRecord(b.path, b.unconfirmed[n-1]))
	}
	return fmt.Errorf("%w%s\nNothing else was written. It is safe to run the import again", err, report)
}
