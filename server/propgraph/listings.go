package propgraph

import (
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// The keys under listingsKey. The partitions are directly under it, and the other keys are
// under each class and kind.
const (
	partitionsKey = "partitions"
	countKey      = "count"
	attrsKey      = "attrs"
	specsKey      = "specs"
)

// updateListings updates the counts, and records each partition, attribute and spec that is
// used for the first time.
func (r *round) updateListings() error {
	writes := writeSet{}
	seen := map[[4]string]bool{}
	note := func(names ...string) {
		var id [4]string
		copy(id[:], names)
		if seen[id] {
			return
		}
		seen[id] = true
		if path := append(key.Path{listingsKey}, names...); !r.Root.Get(path...).Exists() {
			writes.put(path, graph.Set(graph.Bool(true)))
		}
	}
	counts := map[ref]int64{}
	for _, c := range r.changes {
		kind := ref{class: c.class, kind: c.kind}
		if c.now == nil {
			counts[kind]--
			continue
		}
		if c.old == nil {
			counts[kind]++
			note(partitionsKey, c.partition)
		}
		for name := range c.now.fields {
			if !c.now.isLink(name) && name != "key" && name != "kind" {
				note(string(c.class), c.kind, attrsKey, name)
			}
		}
		if c.class == edges && c.old == nil {
			for side := range endNames {
				note(string(nodes), c.now.end(side).Kind, specsKey, c.now.spec(side))
			}
		}
	}
	for kind, n := range counts {
		if n != 0 {
			writes.put(key.Path{listingsKey, string(kind.class), kind.kind, countKey}, graph.Increment(graph.Int(n)))
		}
	}
	if len(writes) == 0 {
		return nil
	}
	return r.Keep(graph.Merge(writes))
}

// NodeCount returns how many nodes of a kind there are in all partitions.
func (v View) NodeCount(kind string) (int, error) { return v.count(nodes, kind) }

// EdgeCount returns how many edges of a kind there are in all partitions.
func (v View) EdgeCount(kind string) (int, error) { return v.count(edges, kind) }

func (v View) count(c class, kind string) (int, error) {
	root := v.root()
	n, _ := root.Get(listingsKey, string(c), kind, countKey).Value()
	return int(n.Int()), root.Err()
}

// Partitions returns the partitions that have ever had a node, sorted.
func (v View) Partitions() ([]string, error) { return v.names(listingsKey, partitionsKey) }

// NodeKinds returns the kinds that nodes have ever had in any partition, sorted.
func (v View) NodeKinds() ([]string, error) { return v.names(listingsKey, string(nodes)) }

// EdgeKinds is NodeKinds for edges.
func (v View) EdgeKinds() ([]string, error) { return v.names(listingsKey, string(edges)) }

// NodeAttrs returns the attributes that nodes of a kind have ever had, with "key" and
// "kind", sorted.
func (v View) NodeAttrs(kind string) ([]string, error) { return v.attrs(nodes, kind) }

// EdgeAttrs is NodeAttrs for edges. It includes the attributes of their ends, such as
// "end1key".
func (v View) EdgeAttrs(kind string) ([]string, error) { return v.attrs(edges, kind) }

// NodeSpecs returns the specs of the edges that nodes of a kind have ever had, sorted.
func (v View) NodeSpecs(kind string) ([]string, error) {
	return v.names(listingsKey, string(nodes), kind, specsKey)
}

func (v View) attrs(c class, kind string) ([]string, error) {
	if root := v.root(); !root.Get(listingsKey, string(c), kind).Exists() {
		return nil, root.Err()
	}
	names, err := v.names(listingsKey, string(c), kind, attrsKey)
	if err != nil {
		return nil, err
	}
	return slices.Sorted(slices.Values(append(names, "key", "kind"))), nil
}

// KnownAttr reports whether an attribute is built in, or any node or edge has ever had it.
func (v View) KnownAttr(name string) (bool, error) {
	if slices.Contains(edges.builtIn(), name) && !slices.Contains(endLinks, name) {
		return true, nil
	}
	root := v.root()
	for _, c := range []class{nodes, edges} {
		kinds := root.Get(listingsKey, string(c))
		for kind := range kinds.Children() {
			if kinds.Get(kind.Key, attrsKey, name).Exists() {
				return true, nil
			}
		}
	}
	return false, root.Err()
}
