package tree_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// work returns how many index entries a read looks at: the least budget that it needs.
func (f fixture) work(q query.Query) int {
	for budget := range 1000 {
		if _, err := f.Past(f.Latest().Clock(), budget).Read(f.t.Context(), nil, q); err == nil {
			return budget
		}
	}
	return math.MaxInt
}

func TestDeletedRowsCostAWindowNothing(t *testing.T) {
	fresh, worn := open(t), open(t)
	fresh.write(rows(1000, 1020, one()).At("rows"))
	worn.write(rows(0, 2020, one()).At("rows"))
	worn.write(rows(0, 1000, graph.Delete()).At("rows"))
	worn.write(rows(1020, 2020, graph.Delete()).At("rows"))
	for _, window := range []query.Window{query.First(10), query.Last(10)} {
		q := query.Under("rows", window.Of())
		// One entry for the catalog of indexes, one for the branch, and one for each row.
		if a, b := fresh.work(q), worn.work(q); a != 12 || b != 12 {
			t.Errorf("%v looks at %d entries, and at %d among deleted rows; want 12", q, a, b)
		}
		want, err := fresh.Latest().Read(t.Context(), nil, q)
		fresh.must(err)
		got, err := worn.Latest().Read(t.Context(), nil, q)
		worn.must(err)
		if got.String() != want.String() || got.Size() != want.Size() {
			t.Errorf("%v is %v in %d bytes, want %v in %d", q, got, got.Size(), want, want.Size())
		}
	}
}

func TestTheFutureCannotBeRead(t *testing.T) {
	f := open(t)
	if _, err := f.AsOf(f.put(`{"a":1}`) + 1); !errors.Is(err, wire.BadRequest) {
		t.Errorf("got %v", err)
	}
}

func TestReadsDuringCommitsSeeWholeOnes(t *testing.T) {
	f := open(t)
	f.put(`{"from":200,"to":0}`)
	move := f.parse(`{"from":{"$inc":-1},"to":{"$inc":1}}`)
	for i := range 200 {
		before := f.Latest()
		commit := f.Write(t.Context(), move)
		f.expect(f.Past(before.Clock(), math.MaxInt), `[{},1]`, fmt.Sprintf(`[{"$key":"from","$value":%d},{"$key":"to","$value":%d}]`, 200-i, i))
		_, err := commit.Wait()
		f.must(err)
	}
}

// The cache is bypassed. The first reads pass the deleted rows, until the compaction
// that they start has ended, so the mean falls as -benchtime grows.
func BenchmarkFirstTenBehindDeletedRows(b *testing.B) {
	for _, deleted := range []int{0, 200_000} {
		b.Run(fmt.Sprint(deleted), func(b *testing.B) {
			f := open(b)
			f.write(rows(deleted, deleted+10, one()).At("rows"))
			for _, w := range []graph.Write{one(), graph.Delete()} {
				for from := 0; from < deleted; from += 1000 {
					f.write(rows(from, from+1000, w).At("rows"))
				}
			}
			q := query.Under("rows", query.First(10).Of())
			for b.Loop() {
				_, err := f.Past(f.Latest().Clock(), math.MaxInt).Read(b.Context(), nil, q)
				f.must(err)
			}
		})
	}
}
