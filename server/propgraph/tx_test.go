package propgraph_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/server/propgraph"
)

func TestATransactionIsAllOrNothing(t *testing.T) {
	s := open(t)
	tx := s.Begin()
	fill := func(edge string) {
		must(t, tx.StoreEdge("main", between(edge)))
		must(t, tx.StoreNode("main", node{Kind: "N", Key: "a"}))
		must(t, tx.UpdateNode("main", node{Kind: "N", Key: "b"}))
		must(t, tx.RemoveNode("main", "N", "c"))
	}
	fill("a-c")
	equal(t, tx.Counts(), propgraph.Counts{StoredNodes: 2, StoredEdges: 1, RemovedNodes: 1})
	equal(t, tx.String(), "nodes: 2 to store, 1 to remove; edges: 1 to store, 0 to remove")
	equal(t, tx.Empty(), false)
	refused(t, tx.Commit(s.ctx), propgraph.ErrInvalid, "/propgraph/main/relations/E/a_c")
	equal(t, tx.Empty(), true)
	equal(t, s.clock(), 0)

	fill("a-b")
	s.has("", "")
	must(t, tx.Commit(s.ctx))
	s.has("a b", "a_b")
}

func TestTheLastOperationWinsAndUpdatesMergeAtTheCommit(t *testing.T) {
	s := open(t)
	s.add("kept", "stored", "removed", "revived")
	tx := s.Begin()
	must(t, tx.StoreNode("main", node{"N", "stored", attrs{"x": "1", "z": "1"}}))
	must(t, tx.RemoveNode("main", "N", "revived"))
	for _, k := range []string{"kept", "stored", "removed", "revived"} {
		must(t, tx.UpdateNode("main", node{"N", k, attrs{"y": "2"}}))
		must(t, tx.UpdateNode("main", node{"N", k, attrs{"z": nil}}))
	}
	must(t, tx.RemoveNode("main", "N", "removed"))
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "kept", attrs{"meanwhile": "3"}}))
	must(t, tx.Commit(s.ctx))
	s.has("kept revived stored", "")
	for k, want := range map[string]attrs{"kept": {"name": "KEPT", "y": "2", "meanwhile": "3"}, "stored": {"x": "1", "y": "2"}, "revived": {"y": "2"}} {
		equal(t, got(s.view().FetchNode("main", "N", k)).Attrs, want)
	}
}

func TestATransactionTakesOperationsFromManyGoroutines(t *testing.T) {
	s := open(t)
	for kind, tx := range map[string]*propgraph.Tx{"Plain": s.Begin(), "Rolling": s.BeginRolling(s.ctx, 3)} {
		var all sync.WaitGroup
		for i := range 50 {
			all.Go(func() {
				if err := tx.StoreNode("main", node{Kind: kind, Key: fmt.Sprint(i)}); err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()
		must(t, tx.Commit(s.ctx))
		equal(t, got(s.view().NodeCount(kind)), 50)
	}
}

func TestARollingTransactionCommitsInOrderAndCollectsErrors(t *testing.T) {
	s := open(t)
	tx := s.BeginRolling(s.ctx, 2)
	for _, text := range strings.Fields("a b  a-b c  a-x lost  a-c d  a-y b-c  e") {
		if strings.Contains(text, "-") {
			must(t, tx.StoreEdge("main", between(text)))
		} else {
			must(t, tx.StoreNode("main", node{Kind: "N", Key: text}))
		}
	}
	err := tx.Commit(s.ctx)
	refused(t, err, propgraph.ErrInvalid, "a_x")
	refused(t, err, propgraph.ErrInvalid, "a_y")
	s.has("a b c d e", "a_b a_c")
	must(t, tx.Commit(s.ctx))
}
