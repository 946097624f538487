package importer

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/remote"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// check reads the whole file, and reports any fault that it can foresee stopping the import
// halfway. It counts the rows and values in s.
func (o *Options) check(ctx context.Context, tree *remote.Snapshot, source record.Source, s *Summary) error {
	var duplicates record.DuplicateFinder
	defer duplicates.Close()
	next, stop := iter.Pull2(tree.Rows(ctx, o.Path))
	defer stop()
	existing := existingRows{next: next}
	var last key.Path
	checkRecord := func(r record.Record) error {
		path := slices.Concat(o.Path, r.Path)
		if err := o.checkPath(path, r.Write, tree.Indexes); err != nil {
			return err
		}
		if err := o.checkNode(path, r.Write, s); err != nil {
			return err
		}
		if !r.Numbered {
			return nil
		}
		if s.Rows == 1 {
			s.note("the rows are numbered from " + r.Path[0] + "; --key takes their keys from a column")
		}
		return existing.check(r)
	}
	err := source(ctx, &duplicates, func(r record.Record) error {
		if startsRow(last, r.Path) {
			s.Rows++
		}
		last = r.Path
		if err := checkRecord(r); err != nil {
			return fmt.Errorf("%s: %w", describeRecord(o.Path, r), err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return duplicates.Check()
}

// startsRow reports whether the record at path is in another row than the record at last.
func startsRow(last, path key.Path) bool {
	return len(path) > 0 && (len(last) == 0 || last[0] != path[0])
}

// describeRecord returns a record's line and path, for a message.
func describeRecord(base key.Path, r record.Record) string {
	return fmt.Sprintf("line %d (%.200s)", r.Line, slices.Concat(base, r.Path))
}

func (o *Options) checkPath(path key.Path, w graph.Write, indexes []string) error {
	switch {
	case len(path) == 0 && w.Op == graph.OpSet:
		return errors.New("the root is a branch, so a single value needs a PATH")
	case len(path) > 0 && key.IsReserved(path[0]):
		return errors.New("top-level keys that start with $ belong to the server; import under another PATH")
	case len(path) > 0 && slices.Contains(indexes, path[0]):
		return errors.New("it is in an index, which the server maintains; import under another PATH")
	}
	for _, k := range path {
		if err := o.checkKey(k); err != nil {
			return err
		}
	}
	return nil
}

func (o *Options) checkKey(k string) error {
	if len(k) > o.KeyBytes {
		return fmt.Errorf("a key has %d bytes, and the limit is %d; if the server allows more, give its --max-key", len(k), o.KeyBytes)
	}
	return key.Check(k)
}

func (o *Options) checkNode(path key.Path, w graph.Write, s *Summary) error {
	if len(path) > key.MaxDepth {
		return fmt.Errorf("the tree is at most %d keys deep", key.MaxDepth)
	}
	if w.Op == graph.OpSet {
		s.Values++
		if t := w.Value.Type(); t == graph.TypeString || t == graph.TypeBytes || t == graph.TypeJSON {
			if size := len(w.Value.Text()); size > o.ValueBytes {
				return fmt.Errorf("the value of %.80q has %d bytes, and the limit is %d; if the server allows more, give its --max-value", path[len(path)-1], size, o.ValueBytes)
			}
		}
		return w.Value.Check()
	}
	for k, child := range w.Children {
		if err := o.checkKey(k); err != nil {
			return err
		}
		if err := o.checkNode(append(path, k), child, s); err != nil {
			return err
		}
	}
	return nil
}

// existingRows walks the rows that are already under the import's path. Numbered rows come in
// key order too, so one pass over both finds every key that they share.
type existingRows struct {
	next    func() (remote.Row, error, bool)
	row     remote.Row
	started bool // next has been called
	valid   bool // row is set, because the rows have not run out
}

// check refuses a numbered row that would overwrite a different row, since having the same
// number does not make two rows the same thing. It accepts an equal row, which an earlier run
// of the import has left.
func (e *existingRows) check(r record.Record) (err error) {
	for !e.started || e.valid && e.row.Key < r.Path[0] {
		e.row, err, e.valid = e.next()
		if err != nil {
			return err
		}
		e.started = true
	}
	if !e.valid || e.row.Key != r.Path[0] {
		return nil
	}
	if w, err := graph.ParseWrite(e.row.Form()); err != nil || e.row.Oversized || !reflect.DeepEqual(w, r.Write) {
		return errors.New("a different row has this number already; give --key, or import under another PATH")
	}
	return nil
}
