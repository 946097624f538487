package importer

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A batch ends at the first row boundary after batchBytes. At twice that size it ends inside a row.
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

// add puts a record into the pending batch, and sends the start of that batch if it is full.
func (b *batcher) add(ctx context.Context, r record.Record) error {
	b.pending = append(b.pending, r)
	if end := b.batchEnd(); end > 0 {
		if err := b.send(ctx, b.pending[:end]); err != nil {
			return err
		}
		b.pending = slices.Delete(b.pending, 0, end)
		b.size = 0
		for _, kept := range b.pending[:len(b.pending)-1] {
			b.size += recordSize(kept)
		}
	}
	b.size += recordSize(r)
	return nil
}

// batchEnd returns how many pending records should be sent now. The size does not yet count the
// last one, which always stays.
func (b *batcher) batchEnd() int {
	last := len(b.pending) - 1
	switch {
	case b.size < b.targetSize || !b.canSplitBetween(b.pending[last-1], b.pending[last]):
		return 0
	case startsRow(b.pending[last-1].Path, b.pending[last].Path):
		return last
	case b.size >= 2*b.targetSize:
		return b.splitPoint(b.pending, last)
	}
	return 0
}

func recordSize(r record.Record) int {
	size := estimateSize(r.Write)
	if len(r.Path) > 0 {
		size += len(r.Path[len(r.Path)-1])
	}
	return size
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
	half := b.splitPoint(records, len(records)/2)
	if half == 0 {
		return b.refusalOf(records[0], err)
	}
	partErr := b.send(ctx, records[:half])
	if partErr == nil {
		partErr = b.send(ctx, records[half:])
	}
	// A validation may refuse a part of a row for lacking the rest. The refusal of the larger batch
	// is then the true one.
	if errors.Is(partErr, wire.BadWrite) && errors.Is(err, wire.BadWrite) && !strings.HasSuffix(partErr.Error(), err.Error()) {
		if named, found := b.namedRecord(records, err); found {
			return b.refusalOf(named, err)
		}
	}
	return partErr
}

func (b *batcher) refusalOf(r record.Record, refusal error) error {
	return fmt.Errorf("%s: the server refuses it: %w", describeRecord(b.path, r), refusal)
}

// namedRecord returns the first record at or under the path that a refusal names.
func (b *batcher) namedRecord(records []record.Record, refusal error) (record.Record, bool) {
	for _, r := range records {
		for path := slices.Concat(b.path, r.Path); len(path) > len(b.path); path = path[:len(path)-1] {
			if strings.Contains(refusal.Error(), " at "+path.String()+": ") {
				return r, true
			}
		}
	}
	return record.Record{}, false
}

// splitPoint returns the index at which to split records, or zero if they cannot be split. The
// server validates each batch by itself, and the importer does not know which nodes must be
// complete. So it splits as high in the tree as it can, and among such places nearest to an index.
func (b *batcher) splitPoint(records []record.Record, near int) (best int) {
	distance := func(at int) int { return max(at-near, near-at) }
	bestDepth := math.MaxInt
	for at := 1; at < len(records); at++ {
		depth := sharedKeys(records[at-1].Path, records[at].Path)
		isBetter := depth < bestDepth || depth == bestDepth && distance(at) < distance(best)
		if isBetter && b.canSplitBetween(records[at-1], records[at]) {
			best, bestDepth = at, depth
		}
	}
	return best
}

// sharedKeys returns the length of the longest path that two paths start with.
func sharedKeys(a, b key.Path) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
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
