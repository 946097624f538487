package propgraph_test

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
)

var (
	partitions = []string{"", "p"}
	kinds      = []string{"A", "B"}
	keys       = []string{"1", "2", "3"}
	vocabulary = []string{"oak", "Oak", "elm", "a+b", "+", "a"}
)

type id struct{ partition, kind, key string }

// A model answers everything by looking at all that it holds.
type model struct {
	nodes map[id]attrs
	edges map[id]edge
}

// An operation with neither attributes nor an edge removes.
type operation struct {
	id
	onEdge, merges bool
	attrs          attrs
	edge           *edge
}

func at(partition string, e end) id { return id{partition, e.Kind, e.Key} }

func specOf(e edge) string {
	return strings.Join([]string{e.End1.Role, e.Kind, e.End2.Role, e.End2.Kind}, ":")
}

// from returns a node's edges with that node as End1.
func from(edges map[id]edge, n id) (found []edge) {
	for i, e := range edges {
		swapped := e
		swapped.End1 = e.End2
		swapped.End2 = e.End1
		if at(i.partition, e.End1) == n {
			found = append(found, e)
		}
		if at(i.partition, e.End2) == n && (at(i.partition, e.End1) != n || e.End1.Role != e.End2.Role) {
			found = append(found, swapped)
		}
	}
	slices.SortFunc(found, func(a, b edge) int { return cmp.Or(cmp.Compare(specOf(a), specOf(b)), cmp.Compare(a.Key, b.Key)) })
	return found
}

// after returns the model after a transaction, and whether that succeeds.
func (m model) after(operations []operation) (model, bool) {
	next, last := model{maps.Clone(m.nodes), maps.Clone(m.edges)}, map[id]*edge{}
	for _, o := range operations {
		switch {
		case o.onEdge:
			last[o.id] = o.edge
		case o.attrs == nil:
			delete(next.nodes, o.id)
		case o.merges:
			merged := attrs{}
			maps.Copy(merged, next.nodes[o.id])
			maps.Copy(merged, o.attrs)
			next.nodes[o.id] = merged
		default:
			next.nodes[o.id] = o.attrs
		}
	}
	joins := func(i id, e edge) bool {
		return next.nodes[at(i.partition, e.End1)] != nil && next.nodes[at(i.partition, e.End2)] != nil
	}
	for i, e := range last {
		old, had := m.edges[i]
		switch {
		case e == nil && had && joins(i, old):
			delete(next.edges, i)
		case e == nil:
		case !joins(i, *e), had && (specOf(old) != specOf(*e) || at("", old.End1) != at("", e.End1) || at("", old.End2) != at("", e.End2)):
			return m, false
		default:
			next.edges[i] = *e
		}
	}
	all := maps.Clone(next.edges)
	for size := -1; size != len(next.nodes); {
		size = len(next.nodes)
		maps.DeleteFunc(next.edges, func(i id, e edge) bool { return !joins(i, e) })
		for n := range next.nodes {
			for _, e := range from(all, n) {
				isLast := !slices.ContainsFunc(from(next.edges, n), func(other edge) bool { return specOf(other) == specOf(e) })
				if next.nodes[at(n.partition, e.End2)] == nil && e.End2.Cascading && (!e.End2.CascadingLast || isLast) {
					delete(next.nodes, n)
				}
			}
		}
	}
	return next, true
}

func (m model) draw(t *rapid.T) (o operation) {
	pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "") }
	flag := func() bool { return rapid.Bool().Draw(t, "") }
	o.id = id{pick("p", "p", "p", ""), pick(kinds...), pick(keys...)}
	text := attrs{pick("x", "y"): strings.Join(rapid.SliceOfN(rapid.SampledFrom(vocabulary), 0, 3).Draw(t, ""), " ")}
	var present []id
	for _, kind := range kinds {
		for _, k := range keys {
			if n := (id{o.partition, kind, k}); m.nodes[n] != nil {
				present = append(present, n)
			}
		}
	}
	switch what := pick("edge", "edge", "edge", "store", "store", "update", "remove", "cut"); {
	case what == "edge" && len(present) > 0:
		old, had := m.edges[o.id]
		o.onEdge = true
		o.edge = &edge{o.kind, o.key, old.End1, old.End2, text}
		for _, e := range []*end{&o.edge.End1, &o.edge.End2} {
			if !had || pick("keep", "keep", "keep", "keep", "move") == "move" {
				n := rapid.SampledFrom(present).Draw(t, "")
				*e = end{Kind: n.kind, Key: n.key, Role: pick("r", "s")}
			}
			e.Cascading = flag()
			e.CascadingLast = flag()
		}
	case what == "remove" || what == "cut":
		o.onEdge = what == "cut"
	default:
		o.attrs = text
		o.merges = what == "update"
	}
	return o
}

func (o operation) addTo(tx *propgraph.Tx) error {
	n := node{o.kind, o.key, o.attrs}
	switch {
	case o.edge != nil:
		return tx.StoreEdge(o.partition, *o.edge)
	case o.onEdge:
		return tx.RemoveEdge(o.partition, o.kind, o.key)
	case o.attrs == nil:
		return tx.RemoveNode(o.partition, o.kind, o.key)
	case o.merges:
		return tx.UpdateNode(o.partition, n)
	default:
		return tx.StoreNode(o.partition, n)
	}
}

func (m model) compare(t *rapid.T, v propgraph.View) {
	word := rapid.SampledFrom(vocabulary).Draw(t, "word")
	for _, kind := range kinds {
		var nodeCount, edgeCount int
		for _, partition := range partitions {
			var nodeKeys []string
			positions := map[string][]int{}
			for _, k := range keys {
				i := id{partition, kind, k}
				var wantNode *node
				var wantEdge *edge
				if m.nodes[i] != nil {
					wantNode, nodeKeys = &node{kind, k, m.nodes[i]}, append(nodeKeys, k)
				}
				if e, has := m.edges[i]; has {
					wantEdge, edgeCount = &e, edgeCount+1
				}
				equal(t, got(v.FetchNode(partition, kind, k)), wantNode)
				equal(t, got(v.FetchEdge(partition, kind, k)), wantEdge)

				var steps []propgraph.Step
				var specs []string
				for _, e := range from(m.edges, i) {
					steps, specs = append(steps, propgraph.Step{e, node{e.End2.Kind, e.End2.Key, m.nodes[at(partition, e.End2)]}}), append(specs, specOf(e))
				}
				equal(t, got(v.Traverse(partition, kind, k, ":::")), steps)
				equal(t, got(v.Specs(partition, kind, k)), slices.Compact(specs))

				text, _ := m.nodes[i]["x"].(string)
				for n, w := range strings.Fields(text) {
					if strings.EqualFold(w, word) {
						positions[k] = append(positions[k], n+1)
					}
				}
			}
			equal(t, collect(t, v.NodeKeys(partition, kind)), nodeKeys)
			equal(t, got(v.NodeIndex(partition, kind).Word("x", word)), positions)
			nodeCount += len(nodeKeys)
		}
		equal(t, []int{got(v.NodeCount(kind)), got(v.EdgeCount(kind))}, []int{nodeCount, edgeCount})
	}
}

func TestTheGraphAgreesWithANaiveModel(t *testing.T) {
	var cascades, refusals int
	rapid.Check(t, func(r *rapid.T) {
		s, m := openWith(r, server.Config{Data: t.TempDir()}), model{map[id]attrs{}, map[id]edge{}}
		for range 25 {
			tx, removals := s.Begin(), 0
			operations := make([]operation, rapid.IntRange(1, 4).Draw(r, "operations"))
			for i := range operations {
				operations[i] = m.draw(r)
				if !operations[i].onEdge && operations[i].attrs == nil {
					removals++
				}
				must(r, operations[i].addTo(tx))
			}
			next, succeeds := m.after(operations)
			err := tx.Commit(s.ctx)
			if succeeds {
				must(r, err)
			} else {
				refusals++
				refused(r, err, propgraph.ErrInvalid, "")
			}
			if len(m.nodes)-len(next.nodes) > removals {
				cascades++
			}
			m = next
			m.compare(r, s.view())
		}
	})
	t.Logf("%d cascades and %d refusals", cascades, refusals)
	equal(t, cascades > 0 && refusals > 0, true)
}
