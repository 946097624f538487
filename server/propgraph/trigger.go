package propgraph

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// A change is the change to one node or edge. The field old is nil for a creation, and now is
// nil for a deletion.
type change struct {
	ref
	old, now *row
	// onlyLinks is true if only an edge's links were written. Such a change causes no event.
	onlyLinks bool
}

// A round is one run of the trigger. If a cascade or a rule writes nodes or edges during a
// round, the next round handles those changes.
type round struct {
	*tree.Event
	// The roots of the tree before and after the round's change.
	before, after tree.Node
	// Within each partition, changes to nodes come before changes to edges.
	changes []change
}

// runTrigger is the graph's trigger. It refuses a change that would damage the graph, brings
// all derived data up to date, and then runs the rules.
func (g *Graph) runTrigger(e *tree.Event) error {
	if isForeign(e.Root, e.Old) {
		return nil
	}
	if !e.Root.Get(listingsKey).Exists() {
		// This is the graph's first write.
		if err := e.Declare(indexes()...); err != nil {
			return err
		}
		if err := e.Keep(graph.Merge(nil).At(listingsKey)); err != nil {
			return err
		}
	}
	r := &round{Event: e, before: e.Old.Root(), after: e.Settled().Root()}
	collectAll := func() error { return r.collect(nil) }
	for _, step := range []func() error{collectAll, r.linkEdges, r.cascade, r.updateListings} {
		err := step()
		// A failed read looks like an absent node, which can make the step return a misleading
		// error. The read's own error therefore comes first.
		if readErr := r.readError(); readErr != nil {
			return readErr
		}
		if err != nil {
			return err
		}
	}
	return r.runRules(g.currentRules())
}

func (r *round) readError() error { return cmp.Or(r.before.Err(), r.after.Err(), r.Root.Err()) }

// collect checks the changes under a path, which is relative to Key, and adds them to
// r.changes.
func (r *round) collect(path key.Path) error {
	full := slices.Concat(key.Path{Key}, path)
	if len(path) == 4 {
		return invalidWrite(full, r.collectRow(ref{path[0], class(path[1]), path[2], path[3]}))
	}
	if kind := r.after.Get(full...).Look().Kind; kind >= graph.KindLeaf {
		if err := checkBranch(path, kind); err != nil {
			return invalidWrite(full, err)
		}
	}
	for _, k := range r.Changed(path...) {
		if err := r.collect(path.Child(k)); err != nil {
			return err
		}
	}
	return nil
}

func invalidWrite(path key.Path, cause error) error {
	if cause == nil {
		return nil
	}
	return graph.InvalidWrite(path, cause)
}

// checkBranch checks a node of the tree that lies above the rows. The path is relative to Key.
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

func (r *round) collectRow(at ref) (err error) {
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
		if err := r.checkEdgeEnds(c); err != nil {
			return err
		}
		isAttr := func(field string) bool { return !c.now.isLink(field) }
		c.onlyLinks = c.old != nil && !slices.ContainsFunc(r.Changed(at.path()[1:]...), isAttr)
	}
	r.changes = append(r.changes, c)
	return nil
}

// checkEdgeEnds checks that a written edge keeps its nodes and roles, and that its nodes exist.
func (r *round) checkEdgeEnds(c change) error {
	for side, names := range endNames {
		if c.old != nil && (c.old.endNode(side) != c.now.endNode(side) || c.old.end(side).Role != c.now.end(side).Role) {
			return invalid("the nodes and roles of an edge cannot change; remove the edge first")
		}
		if end := c.now.endNode(side); !r.after.Get(end.path()...).Exists() {
			return invalid("its %s and %s name no node of the partition", names.kind, names.key)
		}
	}
	return nil
}

// runRules runs the rules for each of the round's changes.
func (r *round) runRules(rules []Rule) error {
	for _, c := range r.changes {
		e := &Event{Type: NodeUpdated, Partition: c.partition, User: r.User, View: View{func() tree.Node { return r.Root }}}
		switch {
		case c.old == nil:
			e.Type = NodeCreated
		case c.now == nil:
			e.Type = NodeDeleted
			// The event has the deleted row as its Node or Edge, and no OldNode or OldEdge.
			c.now = c.old
			c.old = nil
		}
		if c.class == edges {
			e.Type += EdgeCreated - NodeCreated
		}
		if c.onlyLinks || !slices.ContainsFunc(rules, func(rule Rule) bool { return slices.Contains(rule.On, e.Type) }) {
			continue
		}
		e.Node = c.now.node()
		e.Edge = c.now.edge()
		e.OldNode = c.old.node()
		e.OldEdge = c.old.edge()
		if err := runRules(rules, e, func(w graph.Write) error { return r.Write(w) }); err != nil {
			return invalidWrite(c.path(), err)
		}
	}
	return nil
}
