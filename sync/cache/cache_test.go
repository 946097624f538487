package cache_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
)

func parse(t *testing.T, text string) *graph.Graph {
	t.Helper()
	g, err := graph.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func parseQuery(t *testing.T, text string) query.Query {
	t.Helper()
	q, err := query.ParseJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return q
}

// A fixture is a cache and its source, which keeps its graph for every clock.
type fixture struct {
	*cache.Cache
	t      *testing.T
	states []*graph.Graph
	asked  []string
	// duringRead runs once, while the source is being read.
	duringRead func() error
}

func newFixture(t *testing.T, limit int, data string) *fixture {
	f := &fixture{t: t, states: []*graph.Graph{parse(t, ".. "+data)}}
	f.Cache = cache.New(f.read, 0, limit)
	return f
}

func (f *fixture) read(_ context.Context, at graph.Clock, q query.Query) (*graph.Graph, error) {
	f.asked = append(f.asked, q.String())
	known, _, err := f.states[at].Get(q)
	if duringRead := f.duringRead; duringRead != nil {
		f.duringRead = nil
		err = duringRead()
	}
	return known, err
}

func (f *fixture) commit(change string) {
	next := f.states[len(f.states)-1].Snapshot()
	next.Put(parse(f.t, change))
	f.states = append(f.states, next)
	f.Advance(graph.Clock(len(f.states)-1), parse(f.t, change))
}

// expect checks the answer to a query, and what the source was asked for it.
func (f *fixture) expect(view *cache.View, q, want string, asked ...string) {
	f.t.Helper()
	f.asked = nil
	got, err := view.Read(f.t.Context(), nil, parseQuery(f.t, q))
	if err != nil || got.String() != want || !slices.Equal(f.asked, asked) {
		f.t.Fatalf("%s is %v, %v after asking %q; want %s after asking %q", q, got, err, f.asked, want, asked)
	}
}

func TestOnlyTheUnknownPartIsAskedFor(t *testing.T) {
	f := newFixture(t, 1<<20, `me->/users/1 rows{a=1 b=2 c=3} users{1{age=3 name="Ann"}}`)
	v := f.Latest()
	f.expect(v, `{"users":{"1":{"name":1}},"x":1}`, `users{1{name="Ann"}} -x`, "users{1{name}} x")
	f.expect(v, `{"users":{"1":{"name":1,"age":1}},"x":1}`, `users{1{age=3 name="Ann"}} -x`, "users{1{age}}")
	f.expect(v, `{"me":1}`, `me->/users/1`, "me")
	f.expect(v, `{"me":{"name":1}}`, `me->/users/1 users{1{name="Ann"}}`)
	f.expect(v, `{"rows":[{"first":1},1]}`, `rows{..<a a=1}`, "rows{[..]#1}")
	f.expect(v, `{"rows":[{"first":2},1]}`, `rows{..<a a=1 a<..<b b=2}`, "rows{[a<..]#1}")
}

func TestWhatTheCallerHasIsNotAskedFor(t *testing.T) {
	f := newFixture(t, 0, "a=1 b=2")
	got, err := f.Latest().Read(t.Context(), parse(t, "a=1"), query.Fields("a", "b"))
	if err != nil || got.String() != "a=1 b=2" || !slices.Equal(f.asked, []string{"b"}) {
		t.Errorf("got %v, %v after asking %q", got, err, f.asked)
	}
}

func TestCommitsUpdateWhatIsCachedAndAddNothing(t *testing.T) {
	f := newFixture(t, 1<<20, "a=1 b=1")
	before := f.Latest()
	f.expect(before, `{"a":1}`, "a=1", "a")
	f.commit("a=2 b=2")
	f.commit("c=3")
	f.expect(f.Latest(), `{"a":1,"b":1}`, "a=2 b=2", "b")
	f.expect(before, `{"a":1,"b":1}`, "a=1 b=1", "b")
	f.expect(f.Latest(), `{"a":1,"b":1}`, "a=2 b=2")
	if got := f.Latest().Since(before).String(); got != "a=2 b=2 c=3" {
		t.Errorf("the changes are %s", got)
	}
}

func TestAFillLosesNoCommitThatLandsDuringIt(t *testing.T) {
	f := newFixture(t, 1<<20, "rows{a=1 b=1}")
	f.duringRead = func() error {
		f.commit("rows{a=2 -b}")
		f.commit("rows{c=3}")
		return nil
	}
	const old = "rows{..<a a=1 a<..<b b=1 b<..}"
	before := f.Latest()
	f.expect(before, `{"rows":1}`, old, "rows")
	f.expect(f.Latest(), `{"rows":1}`, "rows{..<a a=2 a<..<c c=3 c<..}")
	f.expect(before, `{"rows":1}`, old)
}

func TestAFailedFillIsReportedAndNotCached(t *testing.T) {
	f, broken := newFixture(t, 1<<20, "a=1"), errors.New("broken")
	f.duringRead = func() error { return broken }
	if _, err := f.Latest().Read(t.Context(), nil, query.Fields("a")); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	f.expect(f.Latest(), `{"a":1}`, "a=1", "a")
}

func TestASourceThatMakesNoProgressIsAnError(t *testing.T) {
	for _, answer := range []string{"", "other=1", "a{}"} {
		calls := 0
		view := uncached(func(context.Context, graph.Clock, query.Query) (*graph.Graph, error) {
			calls++
			if calls > 10 {
				return nil, errors.New("asked without end")
			}
			return parse(t, answer), nil
		}, 0)
		if _, err := view.Read(t.Context(), nil, parseQuery(t, `{"a":{"b":1}}`)); err == nil || !strings.Contains(err.Error(), "no answer") {
			t.Errorf("with the answer %q: %v", answer, err)
		}
	}
}

func TestTheSizeBoundHoldsAndWhatIsInUseStays(t *testing.T) {
	const limit = 16 << 10
	f := newFixture(t, limit, `hot=1 rows{} huge="`+strings.Repeat("x", 2*limit)+`"`)
	check := func() {
		t.Helper()
		if size := f.Latest().Size(); size > limit {
			t.Fatalf("the cache holds %d bytes", size)
		}
	}
	f.expect(f.Latest(), `{"hot":1}`, "hot=1", "hot")
	for i := range 500 {
		k := fmt.Sprint("k", i)
		f.expect(f.Latest(), `{"`+k+`":1}`, "-"+k, k)
		f.expect(f.Latest(), `{"hot":1}`, "hot=1")
		check()
	}
	f.expect(f.Latest(), `{"k0":1}`, "-k0", "k0")
	f.expect(f.Latest(), `{"huge":1}`, f.states[0].Lookup("huge").String(), "huge")
	check()

	// A branch that is known whole grows with commits alone.
	f.expect(f.Latest(), `{"rows":1}`, "rows{..}", "rows")
	for i := range 500 {
		f.commit(fmt.Sprintf("rows{%d=1}", i))
		check()
	}
}

func uncached(source cache.Source, at graph.Clock) *cache.View {
	return cache.New(source, at, 0).Latest()
}
