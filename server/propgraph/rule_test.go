package propgraph_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/propgraph"
)

type event = propgraph.Event

func (s *testServer) on(name string, handle func(*event) error, types ...propgraph.EventType) {
	s.t.Helper()
	must(s.t, s.SetRule(propgraph.Rule{Name: name, On: types, Handle: handle}))
}

func TestEveryEventIsAnnouncedOnce(t *testing.T) {
	s := open(t)
	var all []propgraph.EventType
	for each := propgraph.NodeCreated; each <= propgraph.EdgeDelete; each++ {
		all = append(all, each)
	}
	var heard []string
	s.on("log", func(e *event) error {
		line := fmt.Sprint(e.Type, " ", e.Partition)
		for _, n := range []*node{e.Node, e.OldNode} {
			if n != nil {
				line += fmt.Sprintf(" %s%v", n.Key, n.Attrs["v"])
			}
		}
		for _, n := range []*edge{e.Edge, e.OldEdge} {
			if n != nil {
				line += fmt.Sprintf(" %s%v", n.Key, n.Attrs["v"])
			}
		}
		heard = append(heard, strings.ReplaceAll(line, "<nil>", ""))
		return nil
	}, all...)
	hears := func(err error, want string) {
		t.Helper()
		must(t, err)
		equal(t, strings.Join(heard, ", "), want)
		heard = nil
	}
	e := between("a>b")
	hears(s.StoreNode(s.ctx, "main", node{"N", "a", attrs{"v": 1}}), "NodeStore main a1, NodeCreated main a1")
	hears(s.UpdateNode(s.ctx, "main", node{"N", "a", attrs{"w": 1}}), "NodeUpdate main a, NodeUpdated main a1 a1")
	hears(s.put(`{"propgraph":{"main":{"nodes":{"N":{"a":{"v":2},"b":{}}}}}}`), "NodeUpdated main a2 a1, NodeCreated main b")
	hears(s.StoreEdge(s.ctx, "main", e), "EdgeStore main a_b, EdgeCreated main a_b")
	e.Attrs["v"] = 3
	hears(s.StoreEdge(s.ctx, "main", e), "EdgeStore main a_b3, EdgeUpdated main a_b3 a_b")
	_, err := s.RemoveEdge(s.ctx, "main", "E", "a_b")
	hears(err, "EdgeDelete main a_b, EdgeDeleted main a_b3")
	s.join("a>b")
	hears(nil, "EdgeCreated main a_b")
	_, err = s.RemoveNode(s.ctx, "main", "N", "a")
	hears(err, "NodeDelete main a, NodeDeleted main a2, NodeDeleted main b, EdgeDeleted main a_b")
}

func TestARuleVetoesChangesOrHandlesAnOperation(t *testing.T) {
	s := open(t)
	s.add("a")
	veto := errors.New("not that one")
	s.on("before", func(e *event) error {
		if err := e.Tx.StoreNode("log", node{Kind: "Tried", Key: e.Node.Key}); err != nil {
			return err
		}
		switch {
		case e.Node.Key == "vetoed":
			return veto
		case e.Node.Key == "panics":
			panic("oh no")
		case e.Type == propgraph.NodeDelete:
			return propgraph.ErrHandled
		}
		e.Node.Attrs["stamped"] = true
		return nil
	}, propgraph.NodeStore, propgraph.NodeDelete)
	s.on("after", func(e *event) error {
		if e.Node.Key == "panics later" {
			panic("oh no")
		}
		return map[string]error{"undone": veto, "b": propgraph.ErrHandled}[e.Node.Key]
	}, propgraph.NodeCreated)
	equalNames(t, s.Rules(), "after before")

	clock := s.clock()
	refused(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "vetoed"}), veto, "the rule before")
	refused(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "undone"}), veto, "the rule after")
	refused(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "panics later"}), graph.ErrInvalidWrite, "a trigger failed")
	equal(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "panics"}).Error(), "the rule before: it panicked: oh no")
	equal(t, s.clock(), clock)

	given := attrs{}
	must(t, s.StoreNode(s.ctx, "main", node{"N", "b", given}))
	equal(t, []attrs{given, got(s.view().FetchNode("main", "N", "b")).Attrs}, []attrs{{}, {"stamped": true}})
	equal(t, got(s.RemoveNode(s.ctx, "main", "N", "a")), nil)
	s.has("a b", "")
	equalNames(t, collect(t, s.view().NodeKeys("log", "Tried")), "a b")

	s.RemoveRule("before")
	s.on("after", func(*event) error { return nil }, propgraph.NodeCreated)
	must(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "undone"}))
	equalNames(t, s.Rules(), "after")
	equal(t, s.SetRule(propgraph.Rule{Name: "x", On: []propgraph.EventType{12}, Handle: func(*event) error { return nil }}) != nil, true)
}

func TestRulesSeeAndExtendTheCommit(t *testing.T) {
	s := open(t)
	s.add("root")
	s.on("adopt", func(e *event) error { return e.Tx.StoreEdge("main", between("root>"+e.Node.Key)) }, propgraph.NodeCreated)
	s.on("tally", func(e *event) error {
		root := got(e.View.FetchNode("main", "N", "root"))
		if root == nil {
			return nil
		}
		events, _ := root.Attrs["events"].(int64)
		return e.Tx.UpdateNode("main", node{"N", "root", attrs{
			"events": events + 1, "children": len(got(e.View.Traverse("main", "N", "root", ":::"))), "edges": got(e.View.EdgeCount("E")),
		}})
	}, propgraph.EdgeCreated, propgraph.EdgeDeleted)
	tally := func(events, children int64) {
		t.Helper()
		equal(t, got(s.view().FetchNode("main", "N", "root", "events", "children", "edges")).Attrs, attrs{"events": events, "children": children, "edges": children})
	}
	s.add("a", "b", "c")
	tally(3, 3)
	s.remove("b")
	tally(4, 2)
	s.remove("root")
	s.has("", "")
}

func TestRulesThatNeverSettleFail(t *testing.T) {
	s := open(t)
	s.on("more", func(e *event) error { return e.Tx.StoreNode("main", node{Kind: "N", Key: e.Node.Key + "x"}) }, propgraph.NodeCreated)
	refused(t, s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "x"}), graph.ErrInvalidWrite, "set each other off")
	equal(t, s.clock(), 0)
}

func TestARuleMayPutBackWhatACascadeHasRemoved(t *testing.T) {
	s := open(t)
	s.add("a", "b", "c")
	s.join("a>b", "b-c")
	s.on("save", func(e *event) error {
		return errors.Join(e.Tx.StoreNode("main", node{Kind: "N", Key: "b"}), e.Tx.StoreEdge("main", between("b-c")))
	}, propgraph.NodeDeleted)
	s.remove("a")
	s.has("b c", "b_c")
	equalNames(t, s.neighbours("b", ":::"), "c")
	equalNames(t, s.neighbours("c", ":::"), "b")
}
