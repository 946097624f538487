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

// An origin is a cache and the graph behind it, as that was at each clock.
type origin struct {
	*cache.Cache
	t      *testing.T
	states []*graph.Graph
	asked  []string
	// during runs once, while the source is being read.
	during func() error
}

func newOrigin(t *testing.T, limit int, data string) *origin {
	o := &origin{t: t, states: []*graph.Graph{parse(t, ".. "+data)}}
	o.Cache = cache.New(o.read, 0, limit)
	return o
}

func (o *origin) read(_ context.Context, at graph.Clock, q query.Query) (*graph.Graph, error) {
	o.asked = append(o.asked, q.String())
	known, _, err := o.states[at].Get(q)
	if during := o.during; during != nil {
		o.during = nil
		err = during()
	}
	return known, err
}

func (o *origin) commit(change string) {
	next := o.states[len(o.states)-1].Snapshot()
	next.Put(parse(o.t, change))
	o.states = append(o.states, next)
	o.Advance(graph.Clock(len(o.states)-1), parse(o.t, change))
}

// expect checks the answer to a query, and what the source was asked for it.
func (o *origin) expect(view *cache.View, q, want string, asked ...string) {
	o.t.Helper()
	o.asked = nil
	got, err := view.Read(o.t.Context(), nil, parseQuery(o.t, q))
	if err != nil || got.String() != want || !slices.Equal(o.asked, asked) {
		o.t.Fatalf("%s is %v, %v after asking %q; want %s after asking %q", q, got, err, o.asked, want, asked)
	}
}

func TestOnlyTheUnknownPartIsAskedFor(t *testing.T) {
	o := newOrigin(t, 1<<20, `me->/users/1 rows{a=1 b=2 c=3} users{1{age=3 name="Ann"}}`)
	v := o.Latest()
	o.expect(v, `{"users":{"1":{"name":1}},"x":1}`, `users{1{name="Ann"}} -x`, "users{1{name}} x")
	o.expect(v, `{"users":{"1":{"name":1,"age":1}},"x":1}`, `users{1{age=3 name="Ann"}} -x`, "users{1{age}}")
	o.expect(v, `{"me":1}`, `me->/users/1`, "me")
	o.expect(v, `{"me":{"name":1}}`, `me->/users/1 users{1{name="Ann"}}`)
	o.expect(v, `{"rows":[{"first":1},1]}`, `rows{..<a a=1}`, "rows{[..]#1}")
	o.expect(v, `{"rows":[{"first":2},1]}`, `rows{..<a a=1 a<..<b b=2}`, "rows{[a<..]#1}")
}

func TestWhatTheCallerHasIsNotAskedFor(t *testing.T) {
	o := newOrigin(t, 0, "a=1 b=2")
	got, err := o.Latest().Read(t.Context(), parse(t, "a=1"), query.Fields("a", "b"))
	if err != nil || got.String() != "a=1 b=2" || !slices.Equal(o.asked, []string{"b"}) {
		t.Errorf("got %v, %v after asking %q", got, err, o.asked)
	}
}

func TestCommitsUpdateWhatIsCachedAndAddNothing(t *testing.T) {
	o := newOrigin(t, 1<<20, "a=1 b=1")
	before := o.Latest()
	o.expect(before, `{"a":1}`, "a=1", "a")
	o.commit("a=2 b=2")
	o.commit("c=3")
	o.expect(o.Latest(), `{"a":1,"b":1}`, "a=2 b=2", "b")
	o.expect(before, `{"a":1,"b":1}`, "a=1 b=1", "b")
	o.expect(o.Latest(), `{"a":1,"b":1}`, "a=2 b=2")
	if got := o.Latest().Since(before).String(); got != "a=2 b=2 c=3" {
		t.Errorf("the changes are %s", got)
	}
}

func TestAFillLosesNoCommitThatLandsDuringIt(t *testing.T) {
	o := newOrigin(t, 1<<20, "rows{a=1 b=1}")
	o.during = func() error {
		o.commit("rows{a=2 -b}")
		o.commit("rows{c=3}")
		return nil
	}
	const old = "rows{..<a a=1 a<..<b b=1 b<..}"
	before := o.Latest()
	o.expect(before, `{"rows":1}`, old, "rows")
	o.expect(o.Latest(), `{"rows":1}`, "rows{..<a a=2 a<..<c c=3 c<..}")
	o.expect(before, `{"rows":1}`, old)
}

func TestAFailedFillIsReportedAndNotCached(t *testing.T) {
	o, broken := newOrigin(t, 1<<20, "a=1"), errors.New("broken")
	o.during = func() error { return broken }
	if _, err := o.Latest().Read(t.Context(), nil, query.Fields("a")); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	o.expect(o.Latest(), `{"a":1}`, "a=1", "a")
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
	o := newOrigin(t, limit, `hot=1 rows{} huge="`+strings.Repeat("x", 2*limit)+`"`)
	check := func() {
		t.Helper()
		if size := o.Latest().Size(); size > limit {
			t.Fatalf("the cache holds %d bytes", size)
		}
	}
	o.expect(o.Latest(), `{"hot":1}`, "hot=1", "hot")
	for i := range 500 {
		k := fmt.Sprint("k", i)
		o.expect(o.Latest(), `{"`+k+`":1}`, "-"+k, k)
		o.expect(o.Latest(), `{"hot":1}`, "hot=1")
		check()
	}
	o.expect(o.Latest(), `{"k0":1}`, "-k0", "k0")
	o.expect(o.Latest(), `{"huge":1}`, o.states[0].Lookup("huge").String(), "huge")
	check()

	// A branch that is known whole grows with commits alone.
	o.expect(o.Latest(), `{"rows":1}`, "rows{..}", "rows")
	for i := range 500 {
		o.commit(fmt.Sprintf("rows{%d=1}", i))
		check()
	}
}

func uncached(source cache.Source, at graph.Clock) *cache.View {
	return cache.New(source, at, 0).Latest()
}
