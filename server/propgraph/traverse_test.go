package propgraph_test

import (
	"context"
	"fmt"
	"sort"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

func TestTraversalStartsAtEnd1AndTakesWildcards(t *testing.T) {
	s := open(t)
	s.add("a", "b", "c")
	s.join("a}b", "c-b")
	must(t, s.StoreNode(s.ctx, "main", node{"M", "m", nil}))
	must(t, s.StoreEdge(s.ctx, "main", edge{"F", "f", end{Kind: "M", Key: "m", Role: "owner"}, end{Kind: "N", Key: "b", Role: "child"}, attrs{"x": "y"}}))

	for spec, want := range map[string]string{
		":::": "a c m", "child:E:parent:N": "a c", "child:::": "a c m", ":F::": "m", "::owner:": "m", ":::N": "a c", "parent:::": "", ":E::M": "", "chil:::": "",
	} {
		equalNames(t, s.neighbours("b", spec), want)
	}
	v := s.view()
	equalNames(t, got(v.Specs("main", "N", "b")), "child:E:parent:N child:F:owner:M")
	equalNames(t, s.neighbours("unknown", ":::"), "")

	e := between("a}b")
	swapped := edge{"E", "a_b", e.End2, e.End1, attrs{}}
	equal(t, got(v.Traverse("main", "N", "a", ":::")), []propgraph.Step{{e, node{"N", "b", attrs{"name": "B"}}}})
	equal(t, got(v.Traverse("main", "N", "b", ":E::"))[0], propgraph.Step{swapped, node{"N", "a", attrs{"name": "A"}}})
	swapped.Attrs = nil
	equal(t, got(v.TraverseKeys("main", "N", "b", ":E::"))[0], propgraph.Step{swapped, node{"N", "a", nil}})
}

func TestSelfLoopsCanBeTraversedAndRemoved(t *testing.T) {
	s := open(t)
	s.add("a")
	same := end{Kind: "N", Key: "a", Role: "self", Cascading: true}
	loop := edge{"E", "loop", same, same, nil}
	must(t, s.StoreEdge(s.ctx, "main", loop))
	equalNames(t, s.neighbours("a", ":::"), "a")
	got(s.RemoveEdge(s.ctx, "main", "E", "loop"))
	equalNames(t, got(s.view().Specs("main", "N", "a")), "")

	must(t, s.StoreEdge(s.ctx, "main", loop))
	s.join("a>a")
	equalNames(t, got(s.view().Specs("main", "N", "a")), "child:E:parent:N parent:E:child:N self:E:self:N")
	s.remove("a")
	s.has("", "")
}

func TestCascades(t *testing.T) {
	for _, c := range []struct{ name, edges, removed, nodes, left string }{
		{"not without the flag", "a-b", "a", "b c d", ""},
		{"not against its direction", "a>b", "b", "a c d", ""},
		{"on and on", "a>b b>c c-d", "a", "d", ""},
		{"round a cycle", "a>b b>c c>a", "b", "d", ""},
		{"despite another parent", "a>b c>b", "a", "c d", ""},
		{"not while a parent is left", "a}b c}b", "a", "b c d", "c_b"},
		{"to each of several children", "a}b a}c a}d", "a", "", ""},
		{"when both parents go at once", "a}b c}b", "a c", "d", ""},
		{"when the other parent's edge has no flag", "a}b c-b", "a c", "d", ""},
		{"when the other parent goes by a cascade", "a}b a>c c>d d-b", "a", "", ""},
		{"despite edges of other specs", "a}b b-c", "a", "c d", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := open(t)
			s.add("a", "b", "c", "d")
			s.join(strings.Fields(c.edges)...)
			s.remove(strings.Fields(c.removed)...)
			s.has(c.nodes, c.left)
		})
	}
}

func TestChangedCascadeFlagsTakeEffectAndEdgesNeverCascade(t *testing.T) {
	s := open(t)
	s.add("a", "b", "c", "d")
	s.join("a>b", "a-c", "a>d")
	s.join("a-b", "a>c")
	got(s.RemoveEdge(s.ctx, "main", "E", "a_d"))
	s.remove("a")
	s.has("b d", "")
}

func TestACascadeIsNotBoundByTheRoundsOfTriggers(t *testing.T) {
	s := open(t)
	keys, chain := []string{"0"}, []string(nil)
	for i := 1; i < 100; i++ {
		keys, chain = append(keys, fmt.Sprint(i)), append(chain, fmt.Sprintf("%d}%d", i-1, i))
	}
	s.add(keys...)
	s.join(chain...)
	s.remove("0")
	s.has("", "")
	equal(t, s.read(`{"propgraphNeighbours":1}`), `{"propgraphNeighbours":{}}`)
}

// ring returns a graph in which each node has two parents and two children.
func ring(t tester, size int) (*tree.Tree, *testServer) {
	opened, err := tree.Open("data", repo.Options{FS: vfs.NewMem()})
	must(t, err)
	t.Cleanup(func() { must(t, opened.Close()) })
	g, err := propgraph.New(opened, func(ctx context.Context) (context.Context, func(), error) { return ctx, func() {}, nil }, func() bool { return true }, nil)
	must(t, err)
	s := &testServer{Graph: g, t: t, ctx: t.Context()}
	var keys, edges []string
	for i := range size {
		keys, edges = append(keys, fmt.Sprintf("n%d", i)), append(edges, fmt.Sprintf("n%d-n%d", i, (i+1)%size), fmt.Sprintf("n%d-n%d", i, (i+2)%size))
	}
	s.add(keys...)
	s.join(edges...)
	return opened, s
}

func TestWorkDoesNotGrowWithTheGraph(t *testing.T) {
	measure := func(size int) map[string]int {
		opened, s := ring(t, size)
		clock := opened.Latest().Clock()
		// The least number of index entries with which a read succeeds, with no cache.
		entries := func(want int, read func(propgraph.View) (int, error)) int {
			return sort.Search(1<<12, func(budget int) bool {
				past := opened.Past(clock, budget)
				found, err := read(propgraph.ViewOf(tree.NewNode(func(q query.Query) (*graph.Graph, error) { return past.Shallow(s.ctx, q) })))
				if err == nil {
					equal(t, found, want)
				}
				return err == nil
			})
		}
		traverse := func(spec string) func(propgraph.View) (int, error) {
			return func(v propgraph.View) (int, error) {
				steps, err := v.Traverse("main", "N", "n7", spec)
				return len(steps), err
			}
		}
		work := map[string]int{
			"traversal": entries(4, traverse(":::")), "one spec": entries(2, traverse("parent:E:child:N")),
			"look-up": entries(1, func(v propgraph.View) (int, error) {
				keys, err := v.NodeIndex("main", "N").Value("name", "n7")
				return len(keys), err
			}),
		}
		s.remove("n7")
		work["primitives of a removal"] = int(opened.Latest().Clock() - clock)
		return work
	}
	small, large := measure(50), measure(500)
	t.Log(small, large)
	equal(t, large, small)
	equal(t, 0 < small["one spec"] && small["one spec"] < small["traversal"] && small["traversal"] < 1<<12 && small["look-up"] < 1<<12, true)
}

func BenchmarkTraverse(b *testing.B) {
	for _, size := range []int{1000, 10000} {
		_, s := ring(b, size)
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				got(s.view().Traverse("main", "N", fmt.Sprintf("n%d", i%1000), ":::"))
			}
		})
	}
}

func BenchmarkCascade(b *testing.B) {
	for _, size := range []int{1000, 10000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			keys, edges := []string{"hub"}, []string(nil)
			for i := range size {
				keys, edges = append(keys, fmt.Sprint(i)), append(edges, fmt.Sprintf("hub}%d", i))
			}
			for b.Loop() {
				b.StopTimer()
				_, s := ring(b, 0)
				s.add(keys...)
				s.join(edges...)
				b.StartTimer()
				s.remove("hub")
			}
		})
	}
}

// BenchmarkLoad stores a thousand nodes and two thousand edges.
func BenchmarkLoad(b *testing.B) {
	for b.Loop() {
		ring(b, 1000)
	}
}
