package propgraph

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// A change is that of one node or edge. Old or now is nil where there is none.
type change struct {
	ref
	old, now *row
	// relinked says that only the links of an edge were written, which is no event.
	relinked bool
}

// A round is one run of the trigger. What it writes to nodes and edges, by a cascade or a
// rule, is the change of the next.
type round struct {
	*tree.Event
	// The roots of the tree before and after the round's change.
	before, after tree.Node
	// Those of nodes come before those of edges in each partition.
	changes []change
}

// settle is the trigger. It refuses what would damage the graph, and brings all that is
// derived up to date before any rule looks.
func (g *Graph) settle(e *tree.Event) error {
	if isForeign(e.Root, e.Old) {
		return nil
	} else if !e.Root.Get(listingsKey).Exists() {
		if err := cmp.Or(e.Declare(indexes()...), e.Keep(graph.Merge(nil).At(listingsKey))); err != nil {
			return err
		}
	}
	r := &round{Event: e, before: e.Old.Root(), after: e.Settled().Root()}
	for _, step := range []func() error{func() error { return r.gather(nil) }, r.join, r.cascade, r.list} {
		// A read that has failed looks like absence, and so like another fault.
		if err := step(); err != nil || r.failure() != nil {
			return cmp.Or(r.failure(), err)
		}
	}
	return r.announce(g.currentRules())
}

func (r *round) failure() error { return cmp.Or(r.before.Err(), r.after.Err(), r.Root.Err()) }

// gather checks and collects the changes under a path inside the graph's data.
func (r *round) gather(path key.Path) error {
	full := slices.Concat(key.Path{Key}, path)
	if len(path) == 4 {
		return refusal(full, r.gatherRow(ref{path[0], class(path[1]), path[2], path[3]}))
	}
	if kind := r.after.Get(full...).Look().Kind; kind >= graph.KindLeaf {
		if err := checkBranch(path, kind); err != nil {
			return refusal(full, err)
		}
	}
	for _, k := range r.Changed(path...) {
		if err := r.gather(path.Child(k)); err != nil {
			return err
		}
	}
	return nil
}

func refusal(path key.Path, cause error) error {
	if cause == nil {
		return nil
	}
	return graph.InvalidWrite(path, cause)
}

func checkBranch(path key.Path, kind graph.Kind) error {
	switch {
	case kind != graph.KindBranch, len(path) == 2 && class(path[1]) != nodes && class(path[1]) != edges:
		return invalid("the property graph holds only /%s/<partition>/<%s or %s>/<kind>/<key>/<attribute>", Key, nodes, edges)
	case len(path) == 1:
		return checkName("partition", path[0])
	case len(path) == 3:
		return checkName("kind", path[2])
	}
	return nil
}

func (r *round) gatherRow(at ref) (err error) {
	c := change{ref: at}
	c.old, err = readRow(r.before, at)
	if err != nil {
		return err
	}
	c.now, err = readRow(r.after, at)
	if c.now != nil {
		err = c.now.check()
	}
	if err != nil || c.old == nil && c.now == nil {
		return err
	}
	if at.class == edges && c.now != nil {
		for side, names := range endNames {
			if c.old != nil && (c.old.endNode(side) != c.now.endNode(side) || c.old.end(side).Role != c.now.end(side).Role) {
				return invalid("the nodes and roles of an edge cannot change; remove the edge first")
			}
			if end := c.now.endNode(side); !r.after.Get(end.path()...).Exists() {
				return invalid("its %s and %s name no node of the partition", names.kind, names.key)
			}
		}
		c.relinked = c.old != nil && !slices.ContainsFunc(r.Changed(at.path()[1:]...), func(field string) bool { return !c.now.isLink(field) })
	}
	r.changes = append(r.changes, c)
	return nil
}

func (r *round) announce(rules []Rule) error {
	for _, c := range r.changes {
		e := &Event{Type: NodeUpdated, Partition: c.partition, User: r.User, View: View{func() tree.Node { return r.Root }}}
		switch {
		case c.old == nil:
			e.Type = NodeCreated
		case c.now == nil:
			e.Type, c.old, c.now = NodeDeleted, nil, c.old
		}
		if c.class == edges {
			e.Type += EdgeCreated - NodeCreated
		}
		if c.relinked || !slices.ContainsFunc(rules, func(rule Rule) bool { return slices.Contains(rule.On, e.Type) }) {
			continue
		}
		e.Node = c.now.node()
		e.Edge = c.now.edge()
		e.OldNode = c.old.node()
		e.OldEdge = c.old.edge()
		if err := announce(rules, e, func(w graph.Write) error { return r.Write(w) }); err != nil {
			return refusal(c.path(), err)
		}
	}
	return nil
}
