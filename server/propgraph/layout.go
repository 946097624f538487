package propgraph

import (
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// Key is the top-level key of the tree that holds the partitions.
const Key = "propgraph" // partition, class, kind, key → fields

// The top-level keys of the data that is derived from the nodes and edges.
const (
	neighboursKey = "propgraphNeighbours" // partition, kind, key, spec, edge's key → "edge", "node"
	listingsKey   = "$propgraph"
)

// A class says whether a row is a node or an edge. Its value is the key of those rows in a
// partition.
type class string

// Edges sort after nodes, so that a copy of the tree made in key order has the ends
// of each edge before the edge.
const (
	nodes class = "nodes"
	edges class = "relations"
)

func (c class) noun() string {
	if c == edges {
		return "edge"
	}
	return "node"
}

func (c class) wordsKey() string {
	if c == edges {
		return "propgraphEdgeWords"
	}
	return "propgraphNodeWords"
}

// A ref names a node or an edge.
type ref struct {
	partition string
	class     class
	kind, key string
}

func (r ref) kindPath() key.Path { return key.Path{Key, r.partition, string(r.class), r.kind} }

func (r ref) path() key.Path { return r.kindPath().Child(r.key) }

func (r ref) neighbours() key.Path { return key.Path{neighboursKey, r.partition, r.kind, r.key} }

// EdgePath returns the path of the edge that contains a path of the tree, or nil if no edge
// does. A write that creates an edge must include all the fields of both ends.
func EdgePath(path key.Path) key.Path {
	if len(path) < 5 || path[0] != Key || path[2] != string(edges) {
		return nil
	}
	return path[:5]
}

// endFields names the fields of an edge that describe one end.
type endFields struct{ kind, key, role, cascading, cascadingLast, link string }

var (
	endNames = [2]endFields{
		{"end1kind", "end1key", "end1role", "end1cascading", "end1cascadinglast", "end1node"},
		{"end2kind", "end2key", "end2role", "end2cascading", "end2cascadinglast", "end2node"},
	}
	// The attributes that EliasDB has for the ends, and the links that are added to them.
	endAttrs = slices.Concat(endNames[0].attrs(), endNames[1].attrs())
	endLinks = []string{endNames[0].link, endNames[1].link}
)

func (e endFields) attrs() []string {
	return []string{e.kind, e.key, e.role, e.cascading, e.cascadingLast}
}

// builtIn returns the names of the fields that cannot be used for attributes.
func (c class) builtIn() []string {
	if c == edges {
		return edgeBuiltIns
	}
	return edgeBuiltIns[:2]
}

var edgeBuiltIns = slices.Concat([]string{"key", "kind"}, endAttrs, endLinks)

func indexes() []tree.Index {
	source := func(c class) string { return Key + "/{partition}/" + string(c) + "/{kind}" }
	one, two := endNames[0], endNames[1]
	all := []tree.Index{{
		Path: neighboursKey, Source: source(edges), Upkeep: tree.ByTrigger,
		By: []string{one.kind, one.key, one.role, two.kind, two.key, two.role},
	}}
	for _, c := range []class{nodes, edges} {
		all = append(all, tree.Index{
			Path: c.wordsKey() + "/{partition}/{kind}/{attribute}", Source: source(c), Upkeep: tree.ByTree,
			Words: []string{"{attribute}"}, Except: c.builtIn(),
		})
	}
	return all
}

// A writeSet combines writes at several paths into one write. No path may lie under another.
type writeSet map[string]graph.Write

func (d writeSet) put(path key.Path, w graph.Write) {
	for _, k := range path[:len(path)-1] {
		if d[k].Children == nil {
			d[k] = graph.Merge(writeSet{})
		}
		d = d[k].Children
	}
	d[path[len(path)-1]] = w
}
