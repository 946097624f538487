package tree_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A ledger is numbered writes after which the whole tree follows from the last
// number, so that a lost, repeated or partial commit shows.
type ledger struct {
	Count int               `json:"count"`
	Rows  map[string]string `json:"rows"`
}

// ledgerRow does not compress, so that it fills tables.
func ledgerRow(n int) (k, value string) {
	random := rand.New(rand.NewPCG(uint64(n), 0))
	var b strings.Builder
	for b.Len() < 3000 {
		fmt.Fprintf(&b, "%x", random.Uint64())
	}
	return fmt.Sprintf("%06d", n), b.String()
}

func (f fixture) enter(n int) (graph.Clock, error) {
	k, value := ledgerRow(n)
	w := f.parse(`{"count":{"$inc":1},"rows":{%q:%q}}`, k, value)
	return f.WriteOnce(f.t.Context(), w, wire.Once{Client: "ledger", Seq: uint64(n)}, nil).Wait()
}

// entries returns how many writes the tree holds, which must all be whole. It
// reads past the cache.
func (f fixture) entries() int {
	f.t.Helper()
	q := query.Fields("count", "rows")
	view := f.Past(f.Latest().Clock(), math.MaxInt)
	answer, err := view.Read(f.t.Context(), nil, q)
	f.must(err)
	text, err := answer.JSON(q)
	f.must(err)
	var got ledger
	f.must(json.Unmarshal(text, &got))
	want := map[string]string{}
	for n := range got.Count {
		k, value := ledgerRow(n + 1)
		want[k] = value
	}
	settled, err := f.Settled(f.t.Context(), view, "ledger")
	f.must(err)
	if !maps.Equal(got.Rows, want) || int(settled) != got.Count {
		f.t.Fatalf("the count is %d, with %d rows and %d outcomes", got.Count, len(got.Rows), settled)
	}
	return got.Count
}

// tryOpenSmall makes Pebble rotate its log, flush and compact every few writes.
func tryOpenSmall(t tester, fs vfs.FS) (fixture, error) {
	opened, err := tree.Open("data", repo.Options{FS: fs, MemTableBytes: 64 << 10, Logger: slog.New(slog.DiscardHandler)})
	f := fixture{opened, t}
	if err == nil {
		t.Cleanup(func() { f.must(f.Close()) })
	}
	return f, err
}

func openSmall(t tester, fs vfs.FS) fixture {
	t.Helper()
	f, err := tryOpenSmall(t, fs)
	f.must(err)
	return f
}
