package graph_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

func parse(t testing.TB, text string) *graph.Graph {
	t.Helper()
	g, err := graph.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func parseQuery(t testing.TB, text string) query.Query {
	t.Helper()
	q, err := query.ParseJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestPut(t *testing.T) {
	for _, c := range [][3]string{
		{"b..f@3", "d=1@5", "b..<d@3 d=1@5 d<..f@3"},
		{"a=1@1", "a=2@1", "a=2@1"},
		{"a=1@5", "-a@5", "-a@5"},
		{"a=1@5", "-a@4", "a=1@5"},
		{"a..<c@2", "c..e@2", "a..e@2"},
		{"a{..@5}", `a="old"@1`, "a{..@5}@5"},
		{"a{x=1@1 y=2@5}", "a=0@3", "a{..<y@3 y=2@5 y<..@3}@5"},
		{"a=0@3", "a{x=1@1 y=2@5}", "a{..<y@3 y=2@5 y<..@3}@5"},
		{"a{x=1@1}", "a{-x@2}", "a{-x@2}@2"},
		{"a{x=1@5}", "a{}@3", "a{x=1@5}@5"},
	} {
		g, change := parse(t, c[0]), parse(t, c[1])
		before := change.String()
		g.Put(change)
		if g.String() != c[2] {
			t.Errorf("%s, then %s: got %s, want %s", c[0], c[1], g, c[2])
		}
		g.Put(parse(t, "a{x=9@9 y=9@9}"))
		if change.String() != before {
			t.Errorf("a later Put turned the change %s into %s", before, change)
		}
	}
}

func TestPutLeavesNoMemorySharedWithItsChange(t *testing.T) {
	g, change := new(graph.Graph), parse(t, "a{x=1}")
	g.Put(change)
	change.Put(parse(t, "a{x=2}"))
	if g.String() != "a{x=1}" {
		t.Error(g)
	}
}

func TestRangesAcceptInclusiveEndsAndNULBounds(t *testing.T) {
	g := graph.New(graph.Range("", "1234", 1), graph.Leaf("1234", graph.Link("posts", "1"), 1), graph.Range("1234\x00", key.Through("2000"), 1))
	if _, unknown, _ := g.Get(query.First(10).Until("2000").Of()); len(unknown) > 0 {
		t.Errorf("%s lacks %s", g, unknown)
	}
}

func TestGet(t *testing.T) {
	for _, c := range []struct {
		graph, query   string
		clock          graph.Clock
		known, unknown string
	}{
		{"", `[{"first": 2}, 1]`, 0, "", "[..]#2"},
		{"a..<c", `[{"since": "a", "until": "c"}, 1]`, 0, "a..<c", "[c..c]"},
		{"", `[{"since": "c", "until": "c"}, 1]`, 0, "", "[c..c]"},
		{"..<a a=1 a<..<b b=2 b<..<c c=3", `[{"first": 2}, 1]`, 0, "..<a a=1 a<..<b b=2", ""},
		{"..<a a=1 c=3 c<..", `[{"first": 3}, 1]`, 0, "..<a a=1", "[a<..]#2"},
		{"..<a a=1 c=3 c<..", `[{"last": 3}, 1]`, 0, "c=3 c<..", "[..<c]#-2"},
		{"..<a a=1 c=3 c<..", `[{}, 1]`, 0, "..<a a=1 c=3 c<..", "[a<..<c]"},
		{"..<a a{} a<..<b b{x=1}", `[{"first": 2}, {"x": 1}]`, 0, "..<a a{} a<..<b b{x=1}", "a{x}"},
		{"..@4", `{"row": {"x": 1, "y": 1}}`, 3, "-row@4", ""},
		{"a{x=1@5 y=2@2}", `{"a": {"x": 1, "y": 1}}`, 3, "a{x=1@5}@5", "a{y@3}@3"},
		{"a->/b@1 b{x=1@5}", `{"a": {"x": 1}}`, 3, "", "a{x@3}@3"},
		{"a->/b/c b->/d", `{"a": {"x": 1}}`, 0, "a->/b/c b->/d", "d{c{x}}"},
		{"a->/b -b", `{"a": {"x": 1}}`, 0, "a->/b -b", ""},
		{"a{..<l l->/b l<..}", `{"a": 1}`, 0, "a{..<l l->/b l<..}", ""},
		{"a{x=1}", `{"a": 1}`, 0, "a{x=1}", "a{[..<x] [x<..]}"},
		{"a{me->/a n=1}", `{"a": {"me": {"me": {"n": 1}}}}`, 0, "a{me->/a n=1}", ""},
	} {
		known, unknown, err := parse(t, c.graph).Get(parseQuery(t, c.query).NotBefore(c.clock))
		if err != nil || known.String() != c.known || unknown.String() != c.unknown {
			t.Errorf("%s of %s: got %s | %s | %v, want %s | %s", c.query, c.graph, known, unknown, err, c.known, c.unknown)
		}
	}
}

func TestEachPartOfAQueryHasItsOwnClock(t *testing.T) {
	q := query.Fields("a").NotBefore(3).Add(query.Fields("b"))
	if known, unknown, _ := parse(t, "a=1@2 b=2@2").Get(q); known.String() != "b=2@2" || unknown.String() != "a@3" {
		t.Error(known, unknown)
	}
}

func TestCyclesAreErrorsThatNameThePath(t *testing.T) {
	for text, want := range map[string]string{
		"a->/a .. a->/a":           "/a -> /a",
		".. a->/b b->/a":           "/b -> /a -> /b",
		".. a->/a/x":               "/a -> /a",
		".. a->/p/q p{q->/p/q/r}":  "/p/q -> /p/q",
		".. a->/b b->/c c->/b d=1": "/b -> /c -> /b",
	} {
		if _, _, err := parse(t, text).Get(query.All().Of(query.Fields("x"))); !errors.Is(err, graph.ErrCycle) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestSieveLeavesOutWhatIsUnknown(t *testing.T) {
	sieve := parse(t, "a{x=1} b..d e{}").Sieve()
	if sieve.String() != "a{x} [b..d] e?" {
		t.Error(sieve)
	}
	if match, _, _ := parse(t, "c=1 f=1").Get(sieve); match.String() != "c=1" {
		t.Error(match)
	}
}

func TestSnapshotsAreReadWhileTheGraphChanges(t *testing.T) {
	var readers sync.WaitGroup
	g := graph.New(graph.Branch("rows", 0, graph.Range(key.Min, key.Max, 0)))
	for i := range 100 {
		g.PutAt(key.Path{"rows"}, graph.Leaf(fmt.Sprint(i), graph.Int(1), 0))
		snapshot := g.Snapshot()
		for range 2 {
			readers.Go(func() {
				own := snapshot.Snapshot()
				own.PutAt(key.Path{"rows"}, graph.Leaf("mine", graph.Int(1), 0))
				if got := strings.Count(answer(own, query.Fields("rows")).String(), "="); got != i+2 {
					t.Errorf("snapshot %d has %d rows", i, got)
				}
			})
		}
	}
	readers.Wait()
}

func TestBadNotationIsRefused(t *testing.T) {
	for _, text := range []string{"a", "a=", "a{", "a=1}", "a=1@x", "a=nope"} {
		if g, err := graph.Parse(text); err == nil {
			t.Errorf("%s was read as %s", text, g)
		}
	}
}
