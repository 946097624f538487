package tree_test

import (
	"context"
	"flag"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "40")
}

// A tester is a test, a benchmark or one run of a property.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
	Context() context.Context
}

// A fixture is a tree that fails its test on an unexpected error.
type fixture struct {
	*tree.Tree
	t tester
}

func open(t tester) fixture { return openOn(t, vfs.NewMem(), 0) }

func openOn(t tester, fs vfs.FS, cacheBytes int64) fixture {
	t.Helper()
	opened, err := tree.Open("data", repo.Options{FS: fs, CacheBytes: cacheBytes, Logger: slog.New(slog.DiscardHandler)})
	f := fixture{opened, t}
	f.must(err)
	t.Cleanup(func() { f.must(f.Close()) })
	return f
}

func (f fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatalf("%v", err)
	}
}

func (f fixture) try(w graph.Write) (graph.Clock, error) { return f.Write(f.t.Context(), w).Wait() }

func (f fixture) write(w graph.Write) graph.Clock {
	f.t.Helper()
	clock, err := f.try(w)
	f.must(err)
	return clock
}

func (f fixture) parse(format string, args ...any) graph.Write {
	f.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	f.must(err)
	return w
}

// put writes the JSON form.
func (f fixture) put(format string, args ...any) graph.Clock {
	f.t.Helper()
	return f.write(f.parse(format, args...))
}

// expect compares the result of a query with its JSON form.
func (f fixture) expect(view *cache.View, text, want string) {
	f.t.Helper()
	q, err := query.ParseJSON([]byte(text))
	f.must(err)
	answer, err := view.Read(f.t.Context(), nil, q)
	f.must(err)
	got, err := answer.JSON(q)
	f.must(err)
	if string(got) != want {
		f.t.Fatalf("%s at clock %d is %.400s, want %.400s", text, view.Clock(), got, want)
	}
}

func (f fixture) asOf(clock graph.Clock) *cache.View {
	f.t.Helper()
	view, err := f.AsOf(clock)
	f.must(err)
	return view
}

// rows returns the write that does w to the keys from..to-1, of six digits.
func rows(from, to int, w graph.Write) graph.Write {
	children := map[string]graph.Write{}
	for i := from; i < to; i++ {
		children[fmt.Sprintf("%06d", i)] = w
	}
	return graph.Merge(children)
}

func one() graph.Write { return graph.Set(graph.Int(1)) }
