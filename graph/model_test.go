package graph_test

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"pgregory.net/rapid"
)

func init() {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "400")
}

// Some of the keys are adjacent, with no key between them. The probes are the keys that
// tests look up, and add one key from each gap.
var (
	keys   = []string{"", "a", "a\x01", "a\x01\x01", "b"}
	bounds = append(slices.Clone(keys), "\x01", "b\x01", key.Max)
	probes = append(slices.Clone(keys), "0", "aa", "z")
)

// A statement is a change of one node.
type statement struct {
	parent key.Path
	node   graph.Node
}

func (s statement) String() string { return build(s).String() }

func build(statements ...statement) *graph.Graph {
	g := new(graph.Graph)
	for _, s := range statements {
		g.PutAt(s.parent, s.node)
	}
	return g
}

func drawPath(t *rapid.T, minLen, maxLen int) key.Path {
	return rapid.SliceOfN(rapid.SampledFrom(keys), minLen, maxLen).Draw(t, "path")
}

func drawRange(t *rapid.T) (from, to string) {
	ends := rapid.SliceOfNDistinct(rapid.SampledFrom(bounds), 2, 2, rapid.ID).Draw(t, "range")
	return slices.Min(ends), slices.Max(ends)
}

func drawStatement(t *rapid.T, clock graph.Clock) statement {
	s := statement{parent: drawPath(t, 0, 2)}
	k := rapid.SampledFrom(keys).Draw(t, "key")
	switch rapid.IntRange(0, 5).Draw(t, "kind") {
	case 0, 1:
		s.node = graph.Leaf(k, graph.Int(int64(rapid.IntRange(0, 2).Draw(t, "value"))), clock)
	case 2:
		s.node = graph.Leaf(k, graph.Link(drawPath(t, 0, 2)...), clock)
	case 3:
		s.node = graph.Branch(k, clock)
	case 4:
		s.node = graph.Absent(k, clock)
	default:
		from, to := drawRange(t)
		s.node = graph.Range(from, to, clock)
	}
	return s
}

// drawHistory returns statements with the clocks first, first+1 and so on.
func drawHistory(t *rapid.T, first graph.Clock) (history []statement) {
	for i := range rapid.IntRange(1, 14).Draw(t, "length") {
		history = append(history, drawStatement(t, first+graph.Clock(i)))
	}
	return history
}

// drawWorld returns a graph that knows everything.
func drawWorld(t *rapid.T) *graph.Graph {
	return build(append([]statement{{node: graph.Range(key.Min, key.Max, 1)}}, drawHistory(t, 2)...)...)
}

func drawQuery(t *rapid.T, depth int) (q query.Query) {
	for range rapid.IntRange(1, 2).Draw(t, "nodes") {
		n := query.Node{Key: rapid.SampledFrom(keys).Draw(t, "key")}
		switch rapid.IntRange(0, 5).Draw(t, "shape") {
		case 0, 1, 2:
			n.Key, n.End = drawRange(t)
			n.Count = rapid.IntRange(-2, 2).Draw(t, "count")
		case 5:
			n.Alias = append(key.Path{}, drawPath(t, 0, 2)...)
		}
		if form := rapid.IntRange(0, 3).Draw(t, "form"); form < 2 && depth > 0 {
			n.Children = drawQuery(t, depth-1)
		} else {
			n.Exists = form == 3
		}
		q = append(q, n)
	}
	return q
}

func eachPath(depth int, parent key.Path, visit func(key.Path)) {
	for _, k := range probes {
		visit(parent.Child(k))
		if depth > 1 {
			eachPath(depth-1, parent.Child(k), visit)
		}
	}
}

func state(n graph.Node) string { return fmt.Sprintf("kind %d, %v", n.Kind, n.Value) }

// modelLookup finds the state of one path from the statements alone. Of the statements
// that cover the path, the highest clock wins, and the last statement wins a tie.
func modelLookup(history []statement, path key.Path) (winner graph.Node) {
	for _, s := range history {
		n, depth := s.node, len(s.parent)
		switch {
		case len(path) <= depth && slices.Equal(s.parent[:len(path)], path):
			n = graph.Node{Kind: graph.KindBranch, Clock: n.Clock}
		case len(path) <= depth || !slices.Equal(path[:depth], s.parent):
			continue
		case path[depth] != n.Key && (path[depth] < n.Key || path[depth] >= n.End):
			continue
		case len(path) > depth+1 && n.Kind == graph.KindBranch:
			continue
		case len(path) > depth+1:
			n = graph.Absent("", n.Clock)
		}
		if n.Clock >= winner.Clock {
			winner = n
		}
	}
	return winner
}

func TestPutAgreesWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var history []statement
		var snapshots []*graph.Graph
		g := new(graph.Graph)
		for range rapid.IntRange(1, 10).Draw(t, "length") {
			s := drawStatement(t, graph.Clock(rapid.IntRange(0, 4).Draw(t, "clock")))
			g.Put(build(s))
			history = append(history, s)
			snapshots = append(snapshots, g.Snapshot())
		}
		// An earlier snapshot must not have seen what came after it.
		i := rapid.IntRange(0, len(history)-1).Draw(t, "snapshot")
		eachPath(3, nil, func(path key.Path) {
			if got, want := snapshots[i].Lookup(path...), modelLookup(history[:i+1], path); state(got) != state(want) || got.Clock != want.Clock {
				t.Fatalf("%v gives %v, where %s is %v, not %v", history[:i+1], snapshots[i], path, got, want)
			}
		})
		if back, err := graph.Parse(g.String()); err != nil || back.String() != g.String() {
			t.Fatalf("%v is read back as %v, %v", g, back, err)
		}
	})
}

func TestOrderAndGroupingOfChangesDoNotMatter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		history := drawHistory(t, 1)
		g := new(graph.Graph)
		for group := range slices.Chunk(rapid.Permutation(history).Draw(t, "order"), rapid.IntRange(1, 4).Draw(t, "group")) {
			g.Put(build(group...))
		}
		if want := build(history...); g.String() != want.String() {
			t.Fatalf("got %v, want %v", g, want)
		}
	})
}

// modelGet collects the present paths that q reads in a world, one key at a time. It
// returns false if it meets a cycle.
func modelGet(world *graph.Graph, at key.Path, q query.Query, read map[string]bool) (ok bool) {
	for _, n := range q {
		var targets []key.Path
		for _, k := range slices.Sorted(slices.Values(keys)) {
			if k == n.Key && !n.IsRange() || k >= n.Key && k < n.End && world.Lookup(at.Child(k)...).Kind >= graph.KindLeaf {
				targets = append(targets, at.Child(k))
			}
		}
		if n.Alias != nil {
			targets = []key.Path{n.Alias}
		} else if n.Count > 0 {
			targets = targets[:min(n.Count, len(targets))]
		} else if n.Count < 0 {
			targets = targets[max(0, len(targets)+n.Count):]
		}
	targets:
		for _, path := range targets {
			for i, hops := 1, 0; i <= len(path); i++ {
				node := world.Lookup(path[:i]...)
				if node.Kind == graph.KindAbsent {
					continue targets
				}
				read[path[:i].String()] = true
				if node.Value.Type() == graph.TypeLink && (i < len(path) || !n.IsWhole()) {
					path = slices.Concat(node.Value.Path(), path[i:])
					i = 0
					hops++
					if hops > 300 {
						return false
					}
				} else if node.Kind == graph.KindLeaf {
					continue targets
				}
			}
			children := n.Children
			if n.IsWhole() {
				children = query.All().Of()
			}
			if !modelGet(world, path, children, read) {
				return false
			}
		}
	}
	return true
}

func presentPaths(g *graph.Graph, at key.Path, paths map[string]bool) map[string]bool {
	for n := range g.Nodes() {
		if n.Kind != graph.KindAbsent {
			paths[at.Child(n.Key).String()] = true
			presentPaths(n.Children, at.Child(n.Key), paths)
		}
	}
	return paths
}

func TestGetAgreesWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		world, q := drawWorld(t), drawQuery(t, 2)
		want := map[string]bool{}
		known, unknown, err := world.Get(q)
		cyclic := !modelGet(world, nil, q, want)
		if cyclic != errors.Is(err, graph.ErrCycle) {
			t.Fatalf("%v of %v: %v", q, world, err)
		}
		if cyclic {
			return
		}
		if got := presentPaths(known, nil, map[string]bool{}); len(unknown) > 0 || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("%v of %v: got %v and %v, want %v", q, world, known, unknown, want)
		}
		if again, unknown, _ := known.Get(q); len(unknown) > 0 || again.String() != known.String() {
			t.Fatalf("%v is not a whole answer to %v: it lacks %v", known, q, unknown)
		}
	})
}

// answer returns the world's answer to q, or nothing if q meets a cycle.
func answer(world *graph.Graph, q query.Query) *graph.Graph {
	known, _, _ := world.Get(q)
	return known
}

func TestKnownPlusTheAnswerToUnknownIsTheFullAnswer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// The cache holds parts of the present world and of another, older one.
		world, q := drawWorld(t).Stamp(100), drawQuery(t, 2).NotBefore(100)
		cache := answer(drawWorld(t), drawQuery(t, 2)).Snapshot()
		for range rapid.IntRange(0, 3).Draw(t, "fills") {
			cache.Put(answer(world, drawQuery(t, 2)))
		}
		want := answer(world, q)
		if want == nil {
			return
		}
		known, unknown, err := cache.Get(q)
		if err != nil || unknown.Check() != nil {
			t.Fatal(err, unknown.Check())
		}
		rest, _, err := world.Get(unknown)
		if err != nil {
			t.Fatal(err)
		}
		known.Put(rest)
		if known.String() != want.String() {
			t.Fatalf("%v of %v: asked %v, got %v, want %v", q, cache, unknown, known, want)
		}
	})
}

func TestSieveMatchesEveryChangeThatAltersWhatIsKnown(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, change := build(drawHistory(t, 1)...), build(drawStatement(t, 50))
		merged, updated := g.Snapshot(), g.Snapshot()
		altered := false
		merged.Put(change)
		updated.Update(change)
		eachPath(3, nil, func(path key.Path) {
			if old := g.Lookup(path...); old.Kind != graph.KindUnknown {
				altered = altered || state(old) != state(merged.Lookup(path...))
				if state(updated.Lookup(path...)) != state(merged.Lookup(path...)) {
					t.Fatalf("Update of %v by %v gives %v", g, change, updated)
				}
			} else if len(path) == 1 && updated.Lookup(path...).Kind != graph.KindUnknown {
				t.Fatalf("Update of %v by %v learns of %s", g, change, path)
			}
		})
		// A change that meets a cycle was matched before its links were followed.
		if match, _, err := change.Get(g.Sieve()); altered && err == nil && match.Empty() {
			t.Fatalf("%v alters %v, but misses %v", change, g, g.Sieve())
		}
	})
}

func TestDiffTakesOneResultToTheNext(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		world, q := drawWorld(t), drawQuery(t, 2)
		then := answer(world, q)
		world.Put(build(drawHistory(t, 20)...))
		now := answer(world, q)
		if then == nil || now == nil {
			return
		}
		diff := graph.Diff(then, now)
		then.Put(diff.Stamp(100))
		if got := answer(then, q); got.Stamp(0).String() != now.Stamp(0).String() {
			t.Fatalf("%v: the difference %v gives %v, want %v", q, diff, got, now)
		}
		if again := graph.Diff(then, now); !again.Empty() {
			t.Fatalf("%v still differs from %v by %v", then, now, again)
		}
	})
}

// Branches of this size live in a B-tree.
func TestLargeBranchesAgreeWithAMap(t *testing.T) {
	name := func(i int) string { return fmt.Sprintf("%03d", i) }
	rapid.Check(t, func(t *rapid.T) {
		g := graph.New(graph.Range(key.Min, key.Max, 0))
		emptySize := g.Size()
		model := map[string]bool{}
		frozen := map[*graph.Graph]string{}
		for range 6 {
			from, n, step := rapid.IntRange(0, 200).Draw(t, "from"), rapid.IntRange(1, 80).Draw(t, "n"), rapid.IntRange(0, 3).Draw(t, "step")
			if step == 0 {
				g.PutAt(nil, graph.Range(name(from), name(from+n), 0))
			}
			for i := range n {
				if step == 0 {
					delete(model, name(from+i))
				} else {
					g.PutAt(nil, graph.Leaf(name(from+i*step), graph.Int(1), 0))
					model[name(from+i*step)] = true
				}
			}
			frozen[g.Snapshot()] = g.String()
		}
		last := answer(g, query.Last(40).Of())
		if got := len(presentPaths(last, nil, map[string]bool{})); got != min(40, len(model)) || len(presentPaths(g, nil, map[string]bool{})) != len(model) {
			t.Fatalf("%v does not hold %v", g, model)
		}
		for k := range model {
			g.PutAt(nil, graph.Absent(k, 0))
		}
		if g.String() != ".." || g.Size() != emptySize {
			t.Fatalf("deleted keys leave %v, %d bytes", g, g.Size())
		}
		for snapshot, want := range frozen {
			if snapshot.String() != want {
				t.Fatalf("a snapshot changed from %v to %v", want, snapshot)
			}
		}
	})
}
