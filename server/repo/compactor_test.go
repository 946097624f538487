package repo

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A rowIndex is a repository whose index holds numbered rows.
type rowIndex struct {
	*Repo
	t *testing.T
}

func newRowIndex(t *testing.T) rowIndex {
	r, err := Open("data", Options{FS: vfs.NewMem(), Logger: slog.New(slog.DiscardHandler)})
	s := rowIndex{r, t}
	s.check(err)
	t.Cleanup(func() { s.check(r.Close()) })
	return s
}

func (s rowIndex) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func rowKey(n int) []byte { return fmt.Appendf(nil, "r%06d", n) }

func setRow(tx *Tx, k []byte) error { return tx.SetIndex(k, k) }

func (s rowIndex) each(from, to int, change func(*Tx, []byte) error) {
	s.t.Helper()
	_, err := s.Submit(s.t.Context(), func(tx *Tx) (err error) {
		for n := from; n < to; n++ {
			err = errors.Join(err, change(tx, rowKey(n)))
		}
		return err
	}).Wait()
	s.check(err)
}

// window checks the first or last rows, and returns how many keys Pebble passed.
func (s rowIndex) window(from, to int, reverse bool) (steps uint64) {
	s.t.Helper()
	var got, want []string
	for n := from; n < to; n++ {
		want = append(want, string(rowKey(n)))
	}
	s.check(s.Latest().ReadIndex(func(x *Index) error {
		err := x.Scan([]byte("r"), []byte("s"), reverse, func(_, value []byte) bool {
			got = append(got, string(value))
			return len(got) < len(want)
		})
		steps = x.idleIterators[0].Stats().InternalStats.PointCount
		return err
	}))
	slices.Sort(got)
	if !slices.Equal(got, want) {
		s.t.Fatalf("the window is %q, want %q", got, want)
	}
	return steps
}

// awaitCheap reads a window until that takes few steps.
func (s rowIndex) awaitCheap(from, to int, reverse bool) {
	s.t.Helper()
	// The deadline only turns a hang into a failure.
	for deadline := time.Now().Add(time.Minute); ; runtime.Gosched() {
		steps := s.window(from, to, reverse)
		if steps <= uint64(2*(to-from)) {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("%d rows still take %d steps", to-from, steps)
		}
	}
}

func TestAWindowBehindDeletedRowsBecomesCheap(t *testing.T) {
	// The deleted rows are too small a share for Pebble to compact them by itself.
	const dead, live = 2100, 22_000
	for _, flushed := range []bool{false, true} {
		reverse := flushed
		t.Run(fmt.Sprintf("flushed=%t,reverse=%t", flushed, reverse), func(t *testing.T) {
			s := newRowIndex(t)
			s.each(0, dead+live, setRow)
			if flushed {
				s.check(s.db.Flush())
			}
			deleted, window := 0, dead
			if reverse {
				deleted, window = live, live-10
			}
			s.each(deleted, deleted+dead, (*Tx).DeleteIndex)
			if steps := s.window(window, window+10, reverse); steps < dead {
				t.Fatalf("the first read takes %d steps, so there is nothing to compact", steps)
			}
			s.awaitCheap(window, window+10, reverse)
		})
	}
}

func TestTheLastFiftyCostTheSameAfterLongIngest(t *testing.T) {
	s := newRowIndex(t)
	const batch = 1000
	for end := batch; end <= 30*batch; end += batch {
		s.each(end-batch, end, setRow)
		if end > 5*batch {
			s.each(end-6*batch, end-5*batch, (*Tx).DeleteIndex)
		}
		// Pebble looks one key ahead.
		if steps := s.window(end-50, end, true); steps > 51 {
			t.Fatalf("after %d rows the last 50 take %d steps", end, steps)
		}
		if end%(4*batch) == 0 {
			s.check(s.db.Flush())
		}
	}
}
