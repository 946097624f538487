package tree_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/treemodel"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

type state struct {
	clock graph.Clock
	root  *treemodel.Node
}

// top returns the graph of the root, which says nothing of the server's keys.
func (s state) top() *graph.Graph {
	g := graph.New(graph.Range(key.Min, key.ReservedFrom, 0), graph.Range(key.ReservedTo, key.Max, 0))
	for row := range s.root.Graph().Rows(key.Min, key.Max, 0, false) {
		g.PutAt(nil, row)
	}
	return g
}

// A history is the model's state after each commit.
type history []state

func (h history) latest() state { return h[len(h)-1] }

// from returns the state that a clock has seen, and those after it.
func (h history) from(clock graph.Clock) history {
	for len(h) > 1 && h[1].clock <= clock {
		h = h[1:]
	}
	return h
}

func (h history) conflicts(w graph.Write, path key.Path) bool {
	if w.Unchanged != nil {
		since := h.from(*w.Unchanged)
		if slices.ContainsFunc(since, func(s state) bool { return s.root.At(path...) != since[0].root.At(path...) }) {
			return true
		}
	}
	for k, child := range w.Children {
		if h.conflicts(child, path.Child(k)) {
			return true
		}
	}
	return false
}

var (
	keys   = []string{"a", "b", "a\x01", ""}
	anyKey = rapid.SampledFrom(keys)
)

func drawChildren(t *rapid.T, depth int) graph.Write {
	children := map[string]graph.Write{}
	for range rapid.IntRange(0, 3).Draw(t, "children") {
		children[anyKey.Draw(t, "key")] = drawWrite(t, depth-1)
	}
	return graph.Merge(children)
}

func drawWrite(t *rapid.T, depth int) graph.Write {
	switch kind := rapid.IntRange(0, 9).Draw(t, "op"); {
	case kind < 4 && depth > 0:
		return drawChildren(t, depth)
	case kind == 4 && depth > 0:
		return drawChildren(t, depth).Replacing()
	case kind == 5:
		return graph.Delete()
	case kind == 6:
		return graph.Set(graph.Link(rapid.SliceOfN(anyKey, 0, 2).Draw(t, "target")...))
	case kind == 7:
		return graph.Increment(graph.Int(2))
	case kind == 8:
		return graph.Set(graph.String(strings.Repeat("long", 40)))
	}
	return graph.Set(graph.Int(rapid.Int64Range(0, 9).Draw(t, "value")))
}

func drawQuery(t *rapid.T, depth int) (q query.Query) {
	for range rapid.IntRange(1, 2).Draw(t, "nodes") {
		n := query.Node{Key: anyKey.Draw(t, "key")}
		if rapid.Bool().Draw(t, "window") {
			n.End = max(n.Key+"\x01", rapid.SampledFrom([]string{key.Max, "b", "a\x01"}).Draw(t, "end"))
			n.Count = rapid.IntRange(-2, 2).Draw(t, "count")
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

// step does w to the tree and to the model, which must agree on the outcome.
func (h history) step(f fixture, w graph.Write) history {
	before := h.latest()
	root, valid := before.root.After(w)
	if w.Op == graph.OpReplace && valid && len(root.Children)+len(before.root.Children) == 0 {
		root = before.root // the root itself is never replaced
	}
	clock, err := f.try(w)
	switch {
	case h.conflicts(w, nil):
		if !errors.Is(err, wire.Conflict) {
			f.t.Fatalf("got %v, want a conflict", err)
		}
	case !valid:
		if !errors.Is(err, graph.ErrInvalidWrite) {
			f.t.Fatalf("got %v, want an invalid write", err)
		}
	case err != nil || (clock != before.clock) != (root != before.root):
		f.t.Fatalf("%v became %v, but the clock went from %d to %d: %v", before.root.Graph(), root.Graph(), before.clock, clock, err)
	default:
		return append(h, state{clock, root})
	}
	return h
}

func (s state) check(f fixture, view *cache.View, q query.Query) {
	want, _, cycle := s.top().Get(q)
	got, err := view.Read(f.t.Context(), nil, q)
	if view.Clock() != s.clock || errors.Is(err, graph.ErrCycle) != (cycle != nil) || got.String() != want.String() {
		f.t.Fatalf("%v at clock %d is %v, %v; want %v, %v at clock %d", q, view.Clock(), got, err, want, cycle, s.clock)
	}
}

func newHistory() history { return history{{root: treemodel.Empty()}} }

func TestReadsAtEveryClockAgreeWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := openOn(t, vfs.NewMem(), rapid.SampledFrom([]int64{0, 4 << 10, 1}).Draw(t, "cache"))
		h, views := newHistory(), map[graph.Clock]*cache.View{0: f.Latest()}
		for range 20 {
			w := drawChildren(t, 3)
			if rapid.IntRange(0, 9).Draw(t, "replace the root") == 5 {
				w = w.Replacing()
			}
			h = h.step(f, w)
			views[h.latest().clock] = f.Latest()
			h.latest().check(f, f.Latest(), drawQuery(t, 2))
			// Reading an old view fills the newest one too.
			old := rapid.SampledFrom(h).Draw(t, "old view")
			old.check(f, views[old.clock], drawQuery(t, 2))
		}
		// A clock inside a commit shows none of it.
		for clock := range h.latest().clock + 1 {
			h.from(clock)[0].check(f, f.asOf(clock), query.All().Of())
			h.from(clock)[0].check(f, f.asOf(clock), drawQuery(t, 2))
		}
	})
}

func TestConditionsAgreeWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f, h := open(t), newHistory()
		for range 15 {
			h = h.step(f, drawChildren(t, 3))
			for range 4 {
				since := h.latest().clock - graph.Clock(rapid.Uint64Range(0, uint64(h.latest().clock)).Draw(t, "age"))
				w, path := graph.Write{}, rapid.SliceOfN(anyKey, 0, 3).Draw(t, "path")
				if len(path) > 0 && rapid.Bool().Draw(t, "writes") {
					w = drawWrite(t, 1)
				}
				h = h.step(f, w.If(since).At(path...))
			}
		}
		h.latest().check(f, f.Latest(), query.All().Of())
	})
}
