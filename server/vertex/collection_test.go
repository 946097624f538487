package vertex

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

func (f fixture) mark() *collection {
	k, err := mark(f.t.Context(), f.tree, f.tree.Snapshot())
	f.must(err)
	return k
}

func (f fixture) sweepAll(k *collection) {
	for len(k.garbage) > 0 {
		f.must(k.sweep(f.t.Context()))
	}
}

// A vertex is a node of the model, which knows its number as the meta slot n.
type vertex struct {
	n     int
	slots map[string]*vertex
}

// reachable returns a path to each node that has one.
func (v *vertex) reachable() (nodes []*vertex, paths map[*vertex][]string) {
	nodes, paths = []*vertex{v}, map[*vertex][]string{v: {}}
	for i := 0; i < len(nodes); i++ {
		for _, name := range slices.Sorted(maps.Keys(nodes[i].slots)) {
			if child := nodes[i].slots[name]; paths[child] == nil {
				nodes = append(nodes, child)
				paths[child] = append(slices.Clone(paths[nodes[i]]), name)
			}
		}
	}
	return nodes, paths
}

func TestCollectionLeavesExactlyWhatAPathLeadsTo(t *testing.T) {
	for seed := range uint64(5) {
		f := newFixture(t)
		random := rand.New(rand.NewPCG(seed, 0))
		root := &vertex{0, map[string]*vertex{}}
		f.do(act("mk", "path", at(""), "meta", Args{"n": 0}))
		k := f.mark()
		made := 1
		for step := range 400 {
			nodes, paths := root.reachable()
			v, other := nodes[random.IntN(len(nodes))], nodes[random.IntN(len(nodes))]
			name, to := fmt.Sprint(random.IntN(4)), fmt.Sprint(4+random.IntN(2))
			switch choice := random.IntN(10); {
			case choice < 5 && v.slots[name] == nil:
				v.slots[name] = &vertex{made, map[string]*vertex{}}
				f.do(act("mk", "path", append(paths[v], name), "meta", Args{"n": made}))
				made++
			case choice < 7:
				v.slots[name] = other
				f.do(act("link", "dest", paths[v], "slot", name, "source", paths[other]))
			case choice < 8 && v.slots[name] != nil:
				v.slots[to] = v.slots[name]
				delete(v.slots, name)
				f.do(act("rename", "path", paths[v], "old", name, "new", to))
			default:
				delete(v.slots, name)
				f.do(act("rm", "path", paths[v], "slot", name))
			}
			if step%20 == 0 { // This puts writes between each mark and its sweep.
				f.sweepAll(k)
				k = f.mark()
			}
		}
		f.must(f.collector.collect(t.Context()))
		nodes, paths := root.reachable()
		f.expectNodes(len(nodes))
		if len(nodes) == made || f.isDue() {
			t.Errorf("seed %d: %d nodes of %d are left, and a collection is due: %v", seed, len(nodes), made, f.isDue())
		}
		for _, v := range nodes {
			if got := f.do(act("mread", "path", paths[v], "slot", "n")); got != fmt.Sprintf(`["%d"]`, v.n) {
				t.Errorf("seed %d: %v is %s, want %d", seed, paths[v], got, v.n)
			}
		}
	}
}

func TestEachWayToCutASlotMakesACollectionDue(t *testing.T) {
	for _, cut := range []Args{
		act("rm", "path", at(""), "slot", "a"), act("rename", "path", at(""), "old", "b", "new", "a"),
		act("rename", "path", at(""), "old", "a", "new", ""), act("link", "dest", at(""), "slot", "a", "source", at("b")),
	} {
		f := newFixture(t)
		f.do(act("mk", "path", at("a/x")), act("mk", "path", at("c")), act("rename", "path", at(""), "old", "c", "new", "b"))
		if f.isDue() {
			t.Error("a collection is due before any cut")
		}
		f.do(cut)
		f.must(f.collector.collect(t.Context()))
		f.expectNodes(2)
	}
}

func TestACollectionGoesInStepsAndOutlivesACrash(t *testing.T) {
	f := newFixture(t)
	f.fill("old", 0, 150)
	f.do(act("link", "dest", at("old/00007"), "slot", "cycle", "source", at("old")), act("link", "dest", at(""), "slot", "kept", "source", at("old/00003")))
	f.do(act("rm", "path", at(""), "slot", "old"))
	k := f.mark()
	f.must(k.sweep(t.Context()))
	f.expectNodes(302 - sweepNodes)
	f.do(act("mk", "path", at("kept/new")))

	after := f.crashed()
	for timeout := time.After(time.Minute); ; {
		superseded := after.tree.Latest().Superseded()
		if !after.isDue() {
			break
		}
		select {
		case <-superseded:
		case <-timeout:
			t.Fatal("the collection does not go on")
		}
	}
	after.expectNodes(4)
	if got := after.do(act("obj", "path", at("kept")), act("ls", "path", at("kept"))); got != `[{"n":3},["n","new"]]` {
		t.Errorf("what is left is %s", got)
	}
}

func TestACutDuringACollectionLeavesAnotherDue(t *testing.T) {
	f := newFixture(t)
	f.do(act("mk", "path", at("a")), act("mk", "path", at("b")), act("rm", "path", at(""), "slot", "a"))
	// The removal is queued while the sweep's commit is running.
	queued := false
	r, err := parseRequest([]byte(`[{"do":"rm","path":[],"slot":"b"}]`))
	f.must(err)
	f.must(f.tree.On(tree.Trigger{Path: "vertex/nodes/{id}", Run: func(e *tree.Event) error {
		if !e.New.Exists() && !queued {
			queued = true
			v, _ := owner()
			f.tree.Submit(t.Context(), func(x *tree.Txn) error {
				_, err := f.newAttempt(t.Context(), &request{actions: r.Items, secrets: newSecrets(f.hasher, nil)}, v, x.Root(), x).run()
				return err
			})
		}
		return nil
	}}))
	f.must(f.collector.collect(t.Context()))
	f.expectNodes(2)
	f.must(f.collector.collect(t.Context()))
	f.expectNodes(1)
}

func TestALinkFromAnotherInterfaceSavesANodeFromTheSweep(t *testing.T) {
	for _, queued := range []bool{false, true} {
		f := newFixture(t)
		f.do(act("mk", "path", at("a/b/c")), act("mk", "path", at("lost")))
		link := f.slot(rootID, "a")
		f.do(act("rm", "path", at(""), "slot", "a"), act("rm", "path", at(""), "slot", "lost"))
		k := f.mark()
		relink := graph.Set(link).At(slotPath(rootID, "back")...)
		if queued { // The link is in no view until the sweep's own commit forces a sync.
			<-f.tree.SubmitAs(t.Context(), repo.Unhurried, func(x *tree.Txn) error { return x.ServerStep(relink) }).Applied()
		} else {
			_, err := f.tree.Write(t.Context(), relink).Wait()
			f.must(err)
		}
		f.sweepAll(k)
		f.expectNodes(4)
		if f.do(act("ls", "path", at("back/b"))) != `[["c"]]` {
			t.Error("the node has lost its children")
		}
	}
}

func TestNothingIsCollectedWithoutARoot(t *testing.T) {
	f := newFixture(t)
	_, err := f.tree.Write(t.Context(), graph.Merge(nil).At(nodePath("loading")...)).Wait()
	f.must(err)
	f.sweepAll(f.mark())
	f.expectNodes(1)
}

func TestAHashGoesWithItsUser(t *testing.T) {
	f := newFixture(t)
	f.do(act("mk", "path", at("_internal/users/ann/password"), "meta", Args{"data": "pw"}))
	f.do(act("mk", "path", at("_internal/users/bob/password"), "meta", Args{"data": "pw"}), act("rm", "path", at("_internal/users"), "slot", "bob"))
	before := f.count(passwordsPath...)
	f.must(f.collector.collect(t.Context()))
	if before != 2 || f.count(passwordsPath...) != 1 {
		t.Errorf("%d hashes became %d", before, f.count(passwordsPath...))
	}
}
