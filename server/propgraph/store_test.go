package propgraph_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestStoreReplacesAndUpdateMerges(t *testing.T) {
	s := open(t)
	fetch := func(names ...string) *node { return got(s.view().FetchNode("main", "N", "a", names...)) }
	equal(t, fetch(), nil)
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "a", attrs{"x": 1, "y": 2}}))
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "a", attrs{"y": nil, "z": "3"}}))
	equal(t, fetch(), &node{"N", "a", attrs{"x": int64(1), "z": "3"}})
	equal(t, fetch("z", "y"), &node{"N", "a", attrs{"z": "3"}})
	equal(t, fetch("y"), nil)
	equal(t, fetch("y", "key"), &node{"N", "a", attrs{}})

	s.add("b")
	s.join("a-b")
	before := s.view()
	must(t, s.StoreNode(s.ctx, "main", node{"N", "a", attrs{"w": true, "x": nil}}))
	equal(t, fetch(), &node{"N", "a", attrs{"w": true}})
	equalNames(t, s.neighbours("a", ":::"), "b")
	equal(t, got(before.FetchNode("main", "N", "a")).Attrs, attrs{"x": int64(1), "z": "3"})

	equal(t, got(s.RemoveNode(s.ctx, "main", "N", "a")), &node{"N", "a", attrs{"w": true}})
	equal(t, got(s.RemoveNode(s.ctx, "main", "N", "a")), nil)
	s.has("b", "")
}

func TestAttributesKeepTheirValues(t *testing.T) {
	s := open(t)
	must(t, s.StoreNode(s.ctx, "", node{"N", "$a/ü", attrs{
		"int": math.MaxInt64, "float": 2.0, "small": float32(0.1), "bytes": []byte{0, 255}, "$link": "<b>", "list": []string{"x"},
		"map": map[string]any{"a": []any{1, 1.5, nil}, "$inc": true}, "time": time.Unix(0, 0).UTC(), "struct": struct{ A int }{1},
	}}))
	equal(t, got(s.view().FetchNode("", "N", "$a/ü")).Attrs, attrs{
		"int": int64(math.MaxInt64), "float": 2.0, "small": 0.1, "bytes": []byte{0, 255}, "$link": "<b>", "list": []any{"x"},
		"map": map[string]any{"a": []any{int64(1), 1.5, nil}, "$inc": true}, "time": "1970-01-01T00:00:00Z", "struct": map[string]any{"A": int64(1)},
	})
}

func TestAnEdgeKeepsItsEnds(t *testing.T) {
	s := open(t)
	s.add("a", "b", "c")
	e := between("a-b")
	e.Attrs = attrs{"x": "1", "y": "2"}
	must(t, s.StoreEdge(s.ctx, "main", e))
	equal(t, got(s.view().FetchEdge("main", "E", "a_b", "y")), &edge{"E", "a_b", e.End1, e.End2, attrs{"y": "2"}})
	equal(t, got(s.view().FetchEdge("main", "E", "a_b", "z")), nil)
	e.Attrs = attrs{"z": "3"}
	must(t, s.StoreEdge(s.ctx, "main", e))

	for _, change := range []func(*edge){
		func(e *edge) { e.End2.Key = "c" }, func(e *edge) { e.End1.Role = "other" }, func(e *edge) { e.End1, e.End2 = e.End2, e.End1 },
	} {
		changed := e
		change(&changed)
		refused(t, s.StoreEdge(s.ctx, "main", changed), propgraph.ErrInvalid, "cannot change")
	}
	refused(t, s.StoreEdge(s.ctx, "main", between("a-z")), propgraph.ErrInvalid, "end2key name no node")
	refused(t, s.StoreEdge(s.ctx, "other", between("a-b")), propgraph.ErrInvalid, "end1key name no node")
	equal(t, got(s.RemoveEdge(s.ctx, "main", "E", "a_b")), &e)
	equal(t, got(s.RemoveEdge(s.ctx, "main", "E", "a_b")), nil)
	s.has("a b c", "")
}

func TestBadInputIsNamedAndLeavesNothing(t *testing.T) {
	s := open(t)
	for mention, n := range map[string]node{
		"key is missing": {"N", "", nil}, "kind is missing": {"", "a", nil}, `kind "a-b"`: {"a-b", "a", nil}, "NUL": {"N", "a\x00", nil},
		"attribute is missing": {"N", "a", attrs{"": 1}}, `"key" is no name`: {"N", "a", attrs{"key": "b"}}, "finite": {"N", "a", attrs{"x": math.NaN()}},
		"UTF-8": {"N", "a", attrs{"x": []string{"\xff"}}}, `attribute "f"`: {"N", "a", attrs{"f": func() {}}}, "64-bit": {"N", "a", attrs{"x": uint64(math.MaxUint64)}},
	} {
		refused(t, s.StoreNode(s.ctx, "main", n), propgraph.ErrInvalid, mention)
		refused(t, s.Begin().UpdateNode("main", n), propgraph.ErrInvalid, mention)
	}
	refused(t, s.StoreNode(s.ctx, "my graph", node{"N", "a", nil}), propgraph.ErrInvalid, `partition "my graph"`)
	refused(t, s.StoreNode(s.ctx, "main", node{"N", "a", attrs{"x": strings.Repeat("x", 2<<20)}}), wire.TooLarge, "limit")
	e := between("a-b")
	e.End2.Role = "a:b"
	refused(t, s.StoreEdge(s.ctx, "main", e), propgraph.ErrInvalid, `end2role "a:b"`)
	for _, spec := range []string{"", "::", "::::", "a b:::"} {
		_, err := s.view().Traverse("main", "N", "a", spec)
		refused(t, err, propgraph.ErrInvalid, "spec")
	}
	for _, err := range s.view().NodeKeys("main", "a b") {
		refused(t, err, propgraph.ErrInvalid, "kind")
	}
	equal(t, s.clock(), 0)
}

func TestListingsSpanPartitionsAndNeverShrink(t *testing.T) {
	s := open(t)
	s.add("a", "b")
	s.join("a-b")
	must(t, s.StoreNode(s.ctx, "other", node{"N", "a", attrs{"age": 3}}))
	must(t, s.StoreNode(s.ctx, "other", node{"M", "a", nil}))
	equal(t, got(s.view().NodeCount("N")), 3)
	s.remove("a", "b")

	v := s.view()
	equal(t, []int{got(v.NodeCount("N")), got(v.EdgeCount("E")), got(v.NodeCount("unknown"))}, []int{1, 0, 0})
	equalNames(t, got(v.Partitions()), "main other")
	equalNames(t, got(v.NodeKinds()), "M N")
	equalNames(t, got(v.EdgeKinds()), "E")
	equalNames(t, got(v.NodeAttrs("N")), "age key kind name")
	equalNames(t, got(v.NodeAttrs("M")), "key kind")
	equalNames(t, got(v.NodeAttrs("unknown")), "")
	equalNames(t, got(v.EdgeAttrs("E")), "end1cascading end1key end1kind end1role end2cascading end2key end2kind end2role key kind")
	equalNames(t, got(v.NodeSpecs("N")), "child:E:parent:N parent:E:child:N")
	equal(t, []bool{got(v.KnownAttr("age")), got(v.KnownAttr("end2cascadinglast")), got(v.KnownAttr("size"))}, []bool{true, true, false})
}

func TestKeysAreThoseOfOneClock(t *testing.T) {
	s := open(t)
	want := strings.Split("abcdefghijklmnopqrstuvwxyz", "")
	s.add(want...)
	var keys []string
	for k, err := range s.view().NodeKeys("main", "N") {
		must(t, err)
		keys = append(keys, k)
		if k == "a" {
			s.remove(want...)
			s.add("zz")
		}
	}
	equal(t, keys, want)
}

func TestCallsFailOnceTheirContextOrTheServerHasEnded(t *testing.T) {
	s := open(t)
	s.add("a")
	ctx, cancel := context.WithCancel(s.ctx)
	cancel()
	_, err := s.View(ctx).FetchNode("main", "N", "a")
	refused(t, err, context.Canceled, "")
	refused(t, s.StoreNode(ctx, "main", node{"N", "b", nil}), context.Canceled, "")

	v := s.view()
	must(t, s.BeginRolling(s.ctx, 1).StoreNode("main", node{"N", "never waited for", nil}))
	must(t, s.server.Close())
	_, err = v.Traverse("main", "N", "a", ":::")
	refused(t, err, wire.Unavailable, "stopping")
	refused(t, s.StoreNode(s.ctx, "main", node{"N", "b", nil}), wire.Unavailable, "stopping")
}
