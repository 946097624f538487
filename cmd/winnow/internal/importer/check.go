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

// check finds what it can of whatever would stop the import halfway, and counts.
func (o *Options) check(ctx context.Context, tree *remote.Snapshot, source record.Source, s *Summary) error {
	var keys record.Ledger
	defer keys.Close()
	next, stop := iter.Pull2(tree.Rows(ctx, o.Path))
	defer stop()
	present := occupants{next: next}
	var last key.Path
	err := source(ctx, &keys, func(r record.Record) error {
		if startsRow(last, r.Path) {
			s.Rows++
		}
		last = r.Path
		path := slices.Concat(o.Path, r.Path)
		err := o.checkPlace(path, r.Write, tree.Derived)
		if err == nil {
			err = o.checkNode(path, r.Write, s)
		}
		if err == nil && r.Numbered {
			err = present.check(r)
			if s.Rows == 1 {
				s.note("the rows are numbered from " + r.Path[0] + "; --key takes their keys from a column")
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", place(o.Path, r), err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return keys.Check()
}

func startsRow(last, path key.Path) bool {
	return len(path) > 0 && (len(last) == 0 || last[0] != path[0])
}

// place names a record for a message.
func place(base key.Path, r record.Record) string {
	return fmt.Sprintf("line %d (%.200s)", r.Line, slices.Concat(base, r.Path))
}

func (o *Options) checkPlace(path key.Path, w graph.Write, derived []string) error {
	switch {
	case len(path) == 0 && w.Op == graph.OpSet:
		return errors.New("the root is a branch, so a single value needs a PATH")
	case len(path) > 0 && key.IsReserved(path[0]):
		return errors.New("top-level keys that start with $ belong to the server; import under another PATH")
	case len(path) > 0 && slices.Contains(derived, path[0]):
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
		} else if err := o.checkNode(append(path, k), child, s); err != nil {
			return err
		}
	}
	return nil
}

// occupants are the rows that the path has already. Numbered rows come in key
// order too, so one pass over both finds any that share a key.
type occupants struct {
	next          func() (remote.Row, error, bool)
	row           remote.Row
	started, more bool
}

// check refuses to put a numbered row over another, since a number does not say
// that they are the same thing. An equal row is what an earlier run left.
func (o *occupants) check(r record.Record) (err error) {
	for !o.started || o.more && o.row.Key < r.Path[0] {
		o.row, err, o.more = o.next()
		if err != nil {
			return err
		}
		o.started = true
	}
	if !o.more || o.row.Key != r.Path[0] {
		return nil
	}
	if w, err := graph.ParseWrite(o.row.Form()); err != nil || o.row.Huge || !reflect.DeepEqual(w, r.Write) {
		return errors.New("a different row has this number already; give --key, or import under another PATH")
	}
	return nil
}
