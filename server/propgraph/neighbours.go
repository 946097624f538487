package propgraph

import (
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// Step is an edge as seen from its End1, and the node at its End2.
type Step struct {
	Edge Edge
	Node Node
}

// Traverse returns a step for each edge of a node that matches a spec, in the order of
// their specs and keys. A spec is "ownRole:edgeKind:otherRole:otherKind", in which an
// empty field matches anything.
func (v View) Traverse(partition, kind, key, spec string) ([]Step, error) {
	return v.traverse(ref{partition, nodes, kind, key}, spec, true)
}

// TraverseKeys is Traverse without attributes, and does not read the nodes.
func (v View) TraverseKeys(partition, kind, key, spec string) ([]Step, error) {
	return v.traverse(ref{partition, nodes, kind, key}, spec, false)
}

// Specs returns the specs of a node's edges, sorted.
func (v View) Specs(partition, kind, key string) ([]string, error) {
	node := ref{partition, nodes, kind, key}
	if err := node.check(); err != nil {
		return nil, err
	}
	return v.names(node.neighbours()...)
}

func (v View) traverse(from ref, spec string, withAttrs bool) (steps []Step, err error) {
	if err := from.check(); err != nil {
		return nil, err
	}
	wanted, err := parseSpec(spec)
	if err != nil {
		return nil, err
	}
	root := v.root()
	for _, l := range neighbourEntries(root, from, wanted) {
		edge, err := readRow(root, l.edge())
		if err != nil {
			return nil, err
		}
		if edge == nil {
			continue // A rule has just removed the edge.
		}
		side := edge.sideOf(from, l.spec)
		far := edge.endNode(1 - side)
		step := Step{
			Edge: Edge{Kind: edge.kind, Key: edge.key, End1: edge.end(side), End2: edge.end(1 - side)},
			Node: Node{Kind: far.kind, Key: far.key},
		}
		if withAttrs {
			node, err := readRow(root, far)
			if err != nil {
				return nil, err
			}
			if node == nil {
				continue
			}
			step.Edge.Attrs = edge.attrs()
			step.Node.Attrs = node.attrs()
		}
		steps = append(steps, step)
	}
	if root.Err() != nil {
		return nil, root.Err()
	}
	return steps, nil
}

// A pattern holds the four fields of a spec. An empty field matches anything.
type pattern [4]string

func parseSpec(spec string) (pattern, error) {
	fields := strings.Split(spec, ":")
	isInvalid := func(f string) bool { return f != "" && checkName("field", f) != nil }
	if len(fields) != len(pattern{}) || slices.ContainsFunc(fields, isInvalid) {
		return pattern{}, invalid("the spec %.200q is not ownRole:edgeKind:otherRole:otherKind, with a name or nothing for each", spec)
	}
	return pattern(fields), nil
}

func (p pattern) matches(spec string) bool {
	return slices.EqualFunc(p[:], strings.Split(spec, ":"), func(want, have string) bool { return want == "" || want == have })
}

// An edgeGroup identifies the edges that one node has under one spec.
type edgeGroup struct {
	node ref
	spec string
}

func (f edgeGroup) path() key.Path { return f.node.neighbours().Child(f.spec) }

// A neighbourEntry is an entry of the neighbours index: one edge in an edgeGroup.
type neighbourEntry struct {
	edgeGroup
	key string
}

func (l neighbourEntry) edge() ref {
	return ref{l.node.partition, edges, strings.Split(l.spec, ":")[1], l.key}
}

// neighbourEntry returns the entry that lists the edge r at the node on one side.
func (r *row) neighbourEntry(side int) neighbourEntry {
	return neighbourEntry{edgeGroup{r.endNode(side), r.spec(side)}, r.key}
}

// neighbourEntries returns a node's entries that match a pattern. It reads all of the node's
// specs, but the edges of only the matching specs.
func neighbourEntries(root tree.Node, node ref, p pattern) (found []neighbourEntry) {
	specs := root.Get(node.neighbours()...)
	for spec := range specs.Children() {
		if p.matches(spec.Key) {
			for edge := range specs.Get(spec.Key).Children() {
				found = append(found, neighbourEntry{edgeGroup{node, spec.Key}, edge.Key})
			}
		}
	}
	return found
}

// linkEdges sets the links from each written edge to its nodes, and adds the edge to the
// neighbours index at both of its ends.
func (r *round) linkEdges() error {
	links, entries := writeSet{}, writeSet{}
	for _, c := range r.changes {
		if c.class != edges || c.now == nil {
			continue
		}
		for side, names := range endNames {
			if link := graph.Link(c.now.endNode(side).path()...); c.now.fields[names.link] != link {
				links.put(c.path().Child(names.link), graph.Set(link))
			}
			// Both links lead into the edge, so that the access rules hide them with it.
			if path := c.now.neighbourEntry(side).path().Child(c.key); c.old == nil || !r.Root.Get(path...).Exists() {
				entries.put(path, graph.Merge(writeSet{
					"edge": graph.Set(graph.Link(c.path()...)),
					"node": graph.Set(graph.Link(c.path().Child(endNames[1-side].link)...)),
				}))
			}
		}
	}
	if len(links)+len(entries) == 0 {
		return nil
	}
	if err := r.Write(graph.Merge(links)); err != nil {
		return err
	}
	return r.Keep(graph.Merge(entries))
}
