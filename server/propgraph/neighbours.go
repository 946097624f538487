package propgraph

import (
	"cmp"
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

func (v View) traverse(from ref, spec string, whole bool) (steps []Step, err error) {
	wanted, err := parseSpec(spec)
	err = cmp.Or(from.check(), err)
	if err != nil {
		return nil, err
	}
	root := v.root()
	for _, l := range listingsOf(root, from, wanted) {
		edge, err := readRow(root, l.edge())
		if err != nil {
			return nil, err
		} else if edge == nil { // a rule has just removed it
			continue
		}
		side := edge.sideOf(from, l.spec)
		far := edge.endNode(1 - side)
		step := Step{Edge{edge.kind, edge.key, edge.end(side), edge.end(1 - side), nil}, Node{far.kind, far.key, nil}}
		if whole {
			node, err := readRow(root, far)
			if err != nil {
				return nil, err
			} else if node == nil {
				continue
			}
			step.Edge.Attrs, step.Node.Attrs = edge.attrs(), node.attrs()
		}
		steps = append(steps, step)
	}
	if root.Err() != nil {
		return nil, root.Err()
	}
	return steps, nil
}

// A pattern is the fields of a spec, each of which may be empty.
type pattern [4]string

func parseSpec(spec string) (pattern, error) {
	fields := strings.Split(spec, ":")
	if len(fields) != len(pattern{}) || slices.ContainsFunc(fields, func(f string) bool { return f != "" && checkName("field", f) != nil }) {
		return pattern{}, invalid("the spec %.200q is not ownRole:edgeKind:otherRole:otherKind, with a name or nothing for each", spec)
	}
	return pattern(fields), nil
}

func (p pattern) matches(spec string) bool {
	return slices.EqualFunc(p[:], strings.Split(spec, ":"), func(want, have string) bool { return want == "" || want == have })
}

// A fan is the edges that one node has under one spec.
type fan struct {
	node ref
	spec string
}

func (f fan) path() key.Path { return f.node.neighbours().Child(f.spec) }

// A listing is an edge in a fan.
type listing struct {
	fan
	key string
}

func (l listing) edge() ref {
	return ref{l.node.partition, edges, strings.Split(l.spec, ":")[1], l.key}
}

// listing returns where one end of an edge has it.
func (r *row) listing(side int) listing { return listing{fan{r.endNode(side), r.spec(side)}, r.key} }

// listingsOf reads the specs of a node, and the edges of only those that match.
func listingsOf(root tree.Node, node ref, p pattern) (found []listing) {
	specs := root.Get(node.neighbours()...)
	for spec := range specs.Children() {
		if p.matches(spec.Key) {
			for edge := range specs.Get(spec.Key).Children() {
				found = append(found, listing{fan{node, spec.Key}, edge.Key})
			}
		}
	}
	return found
}

// join gives each edge that was written its links, and lists it at both of its ends.
func (r *round) join() error {
	links, listings := draft{}, draft{}
	for _, c := range r.changes {
		if c.class != edges || c.now == nil {
			continue
		}
		for side, names := range endNames {
			if link := graph.Link(c.now.endNode(side).path()...); c.now.fields[names.link] != link {
				links.put(c.path().Child(names.link), graph.Set(link))
			}
			// Both links lead into the edge, so that the access rules hide them with it.
			if path := c.now.listing(side).path().Child(c.key); c.old == nil || !r.Root.Get(path...).Exists() {
				listings.put(path, graph.Merge(draft{
					"edge": graph.Set(graph.Link(c.path()...)),
					"node": graph.Set(graph.Link(c.path().Child(endNames[1-side].link)...)),
				}))
			}
		}
	}
	if len(links)+len(listings) == 0 {
		return nil
	}
	return cmp.Or(r.Write(graph.Merge(links)), r.Keep(graph.Merge(listings)))
}
