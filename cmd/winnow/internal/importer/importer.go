package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/jsonfile"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/sheet"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Options describe an import.
type Options struct {
	Path key.Path
	// Format is found from Name and the content if it is empty.
	Format record.Format
	Name   string
	// Key is the column or member that holds each row's key.
	Key string
	// Form is as in [jsonfile.Options].
	Form string
	CSV  sheet.Options
	// KeyBytes and ValueBytes are the server's limits, which it does not report to clients.
	KeyBytes, ValueBytes int
	// BatchBytes is roughly the size of a batch; zero stands for the default.
	BatchBytes int
	// RetryTimeout is how long to keep trying a server that has gone away.
	RetryTimeout time.Duration
	DryRun       bool
	// Stage, if not nil, is called with the name of each stage as it begins.
	Stage func(name string)
}

// A Summary says what an import wrote, or in a dry run would write.
type Summary struct {
	// Rows counts the children of the path, and Values the leaves at any depth.
	Rows, Values int
	Clock        graph.Clock
	// Notes are the decisions that the user may want to overrule.
	Notes []string
}

func (s *Summary) note(text string) {
	if text != "" && !slices.Contains(s.Notes, text) {
		s.Notes = append(s.Notes, text)
	}
}

// Run imports a file. An error says what was written.
func Run(ctx context.Context, server remote.Server, f *textfile.File, o Options) (s Summary, err error) {
	if o.Stage == nil {
		o.Stage = func(string) {}
	}
	s.note(f.Guess)
	tree, err := server.Snapshot(ctx, nil)
	if err != nil {
		return s, NothingWritten(err)
	}
	o.Stage("reading")
	source, err := o.source(ctx, f, s.note)
	if err != nil {
		return s, NothingWritten(err)
	}
	o.Stage("checking")
	if err := o.check(ctx, tree, source, &s); err != nil {
		return s, NothingWritten(err)
	}
	if s.Rows == 0 && s.Values == 0 {
		s.note("the input has no rows")
	}
	if o.DryRun {
		return s, nil
	}
	o.Stage("writing")
	b := batcher{writer: server.NewWriter(o.RetryTimeout), path: o.Path, targetSize: cmp.Or(o.BatchBytes, batchBytes)}
	err = b.run(ctx, source)
	s.Clock = b.clock
	if err != nil {
		return s, b.withWrittenReport(err)
	}
	return s, nil
}

// NothingWritten adds to an error that the import stopped before its first write.
func NothingWritten(err error) error { return fmt.Errorf("%w (nothing was written)", err) }

// source chooses the reader for the file's format.
func (o *Options) source(ctx context.Context, f *textfile.File, note func(string)) (record.Source, error) {
	format := o.Format
	if format == "" {
		format = jsonfile.Sniff(ctx, f, record.FormatOf(o.Name), o.Key != "")
	}
	if o.Form != "" && o.Form != jsonfile.Plain && o.Form != jsonfile.Winnow {
		return nil, fmt.Errorf("--form takes plain or winnow, not %q", o.Form)
	}
	if format != record.CSV {
		c := o.CSV
		if c.Delimiter != "" || c.HeaderLine != 0 || c.LastLine != 0 || c.Columns != nil || c.Decimal != "" || len(c.Types) > 0 {
			return nil, errors.New("the input is read as JSON, so the flags for CSV do not apply; if it is CSV, give --format csv")
		}
		return jsonfile.Source(f, jsonfile.Options{Lines: format == record.Lines, Key: o.Key, Form: o.Form, Note: note}), nil
	}
	o.CSV.Key = o.Key
	o.CSV.Note = note
	o.CSV.Plain = o.Form == jsonfile.Plain
	s, err := sheet.Open(ctx, f, o.CSV)
	if err != nil {
		return nil, err
	}
	return s.Records, nil
}
