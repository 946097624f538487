package live_test

import (
	"errors"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	anyKey  = rapid.SampledFrom([]string{"b", "a", "c", "a\x01", ""})
	anyPath = rapid.SliceOfN(anyKey, 0, 2)
)

func drawChildren(t *rapid.T, depth int) graph.Write {
	children := map[string]graph.Write{}
	for range rapid.IntRange(1, 3).Draw(t, "children") {
		children[anyKey.Draw(t, "key")] = drawWrite(t, depth-1)
	}
	return graph.Merge(children)
}

func drawWrite(t *rapid.T, depth int) graph.Write {
	switch kind := rapid.IntRange(0, 8).Draw(t, "op"); {
	case kind < 3 && depth > 0:
		return drawChildren(t, depth)
	case kind == 3 && depth > 0:
		return drawChildren(t, depth).Replacing()
	case kind == 4 || kind == 5:
		return graph.Delete()
	case kind == 6 || kind == 7:
		return graph.Set(graph.Link(anyPath.Draw(t, "target")...))
	}
	return graph.Set(graph.Int(rapid.Int64Range(0, 3).Draw(t, "value")))
}

func drawQuery(t *rapid.T, depth int) (q query.Query) {
	for range rapid.IntRange(1, 2).Draw(t, "nodes") {
		n := query.Node{Key: anyKey.Draw(t, "key")}
		switch shape := rapid.IntRange(0, 4).Draw(t, "shape"); shape {
		case 0, 2:
			n.End = key.Max
			n.Count = rapid.IntRange(-3, 3).Draw(t, "count")
			if shape == 0 {
				n.Key = key.Min
			} else if end := anyKey.Draw(t, "end"); end > n.Key {
				n.End = end
			}
		case 3:
			n.Alias = append(key.Path{}, anyPath.Draw(t, "alias")...)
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

// The peers check themselves after every frame.
func TestEveryFrameLeavesResultsEqualToAFreshRead(t *testing.T) {
	live.SetCostly(t, math.MaxInt, time.Hour)
	checkModel(t, false)
}

// With inLanes, where a subscription is kept depends on how it came about.
func checkModel(t *testing.T, inLanes bool) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorldOn(t, vfs.NewMem(), rapid.SampledFrom([]int64{0, 4 << 10, 1}).Draw(t, "cache"))
		clocks := []graph.Clock{0}
		write := func() {
			w.hub.Step(func() {
				for range rapid.IntRange(1, 3).Draw(t, "commits") {
					if clock, err := w.Write(t.Context(), drawChildren(t, 3)).Wait(); err == nil {
						clocks = append(clocks, clock)
					} else if !errors.Is(err, graph.ErrInvalidWrite) { // a merge into a link
						t.Fatal(err)
					}
				}
			})
		}
		// Few queries, so that the peers share subscriptions.
		anyQuery := rapid.SampledFrom([]query.Query{drawQuery(t, 2), drawQuery(t, 2), drawQuery(t, 2), drawQuery(t, 3)})
		peers := []*peer{w.connect(), w.connect(), w.connect()}
		peers[1].forgets = true

		// receive also checks that a watch ends only for a cycle that there has been.
		receive := func(p *peer, frame func()) {
			before, since := maps.Clone(p.watches), p.last.Clock
			frame()
			for _, watch := range before {
				metCycle := func(clock graph.Clock) bool {
					if clock < since {
						return false
					}
					_, err := w.fresh(clock, watch.query.Plain())
					return errors.Is(err, graph.ErrCycle)
				}
				if watch.err != nil && (watch.err.Code != wire.LinkCycle || !slices.ContainsFunc(clocks, metCycle)) {
					t.Fatalf("%v ended with %v", watch.query, watch.err)
				}
			}
		}
		for range 25 {
			write()
			receive(peers[0], func() { peers[0].poll() })
			p := peers[rapid.IntRange(0, 2).Draw(t, "peer")]
			switch action := rapid.IntRange(0, 5).Draw(t, "action"); {
			case action < 2 && len(p.watches) < 4:
				p.send(p.request(anyQuery.Draw(t, "query")))
			case action == 2 && len(p.watches) > 0:
				id := rapid.SampledFrom(slices.Sorted(maps.Keys(p.watches))).Draw(t, "watch")
				delete(p.watches, id)
				p.send(wire.Request{Op: wire.OpUnwatch, ID: id})
			case action == 3:
				w.onPast = write
				receive(p, func() { p.resume(w) })
				w.onPast = nil
			}
			receive(p, func() { p.poll() })
		}

		// Probes that were kept up to date are those that a new start would set.
		var queries []query.Query
		for _, p := range peers {
			receive(p, func() { p.poll() })
		}
		kept := w.hub.Census()
		for _, p := range peers {
			for id, watch := range p.watches {
				queries = append(queries, watch.query)
				p.send(wire.Request{Op: wire.OpUnwatch, ID: id})
			}
			clear(p.watches)
			p.poll()
		}
		if left := w.hub.Census(); left != (live.Census{}) || w.lanesAfterPolling(peers...) > 0 || w.hub.Subscriptions() != 0 || w.hub.Watches() != 0 {
			t.Fatalf("without watches the hub holds %+v and %d lanes", left, w.hub.Lanes())
		}
		for _, q := range queries {
			peers[0].send(peers[0].request(q))
		}
		peers[0].poll()
		if w.hub.Census() != kept && !inLanes {
			t.Fatalf("the hub held %+v, but needs %+v", kept, w.hub.Census())
		}
	})
}
