package live_test

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// A bare tree is the least that docs/protocol.md asks a client to keep: present
// keys, without spans or clocks. Each holds a graph.Value or another bare tree.
type bare map[string]any

func (b bare) merge(change *graph.Graph) bare {
	for n := range change.Nodes() {
		switch n.Kind {
		case graph.KindAbsent:
			maps.DeleteFunc(b, func(k string, _ any) bool { return n.Key <= k && k < n.End })
		case graph.KindLeaf:
			b[n.Key] = n.Value
		default:
			held, isBranch := b[n.Key].(bare)
			if !isBranch {
				held = bare{}
			}
			b[n.Key] = held.merge(n.Children)
		}
	}
	return b
}

// graph takes every key that is not held to be absent.
func (b bare) graph() *graph.Graph {
	g := graph.New(graph.Range(key.Min, key.Max, 0))
	for _, k := range slices.Sorted(maps.Keys(b)) {
		if v, isLeaf := b[k].(graph.Value); isLeaf {
			g.PutAt(nil, graph.Leaf(k, v, 0))
		} else {
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: b[k].(bare).graph()})
		}
	}
	return g
}
