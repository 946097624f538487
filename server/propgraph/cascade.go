package propgraph

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A removal computes everything that is deleted along with some nodes.
//
// It is a breadth-first search. Each node taken from the queue loses all of its edges. If the
// node's end of an edge is Cascading, the node at the far end joins the queue. If that end is
// also CascadingLast, the far node only becomes a candidate. Whenever the queue is empty, each
// candidate that has no edge left under the spec joins the queue.
//
// Nothing is written until the search ends. The outcome therefore does not depend on the order
// of the deletions, and a chain of any length takes one round of the trigger.
type removal struct {
	*round
	deleted map[ref]bool // the nodes and edges that are deleted
	queue   []ref        // the deleted nodes whose edges have yet to be removed
	// removedEdges holds the keys of the edges that each group loses.
	removedEdges map[edgeGroup]map[string]bool
	// candidates holds the groups whose node is deleted once the group has no edge left.
	candidates map[edgeGroup]bool
	// shrunk holds the groups that have lost an edge since removeOrphans last ran.
	shrunk map[edgeGroup]bool

	// The deletions to write.
	nodes, edges writeSet
}

// cascade deletes the nodes and edges that depend on the round's deletions, and removes all
// deleted edges from the neighbours index.
func (r *round) cascade() error {
	m := &removal{
		round:        r,
		deleted:      map[ref]bool{},
		removedEdges: map[edgeGroup]map[string]bool{},
		candidates:   map[edgeGroup]bool{},
		shrunk:       map[edgeGroup]bool{},
		nodes:        writeSet{},
		edges:        writeSet{},
	}
	for _, c := range r.changes {
		switch {
		case c.now != nil:
		case c.class == nodes:
			m.deleted[c.ref] = true
			m.queue = append(m.queue, c.ref)
		// An edge that is removed together with its node cascades as if the node went first.
		case !m.deleted[c.old.endNode(0)] && !m.deleted[c.old.endNode(1)]:
			m.markEdgeRemoved(c.old)
		}
	}
	for len(m.queue) > 0 {
		node := m.queue[0]
		m.queue = m.queue[1:]
		if err := m.detach(node); err != nil {
			return err
		}
		if len(m.queue) == 0 {
			m.removeOrphans()
		}
	}
	if err := m.writeDeletions(); err != nil {
		return err
	}
	return m.pruneNeighbours()
}

// writeDeletions deletes the nodes and edges that the search has found.
func (m *removal) writeDeletions() error {
	if len(m.nodes)+len(m.edges) == 0 {
		return nil
	}
	// Nodes are deleted with the user's rights. Otherwise a user could get around a node's
	// rules by adding a cascading edge to it.
	err := m.WriteAsUser(graph.Merge(m.nodes))
	if errors.Is(err, wire.Forbidden) {
		return fmt.Errorf("%w: the deletion cascades to a node that the rules do not allow you to delete", wire.Forbidden)
	}
	if err != nil {
		return err
	}
	return m.Write(graph.Merge(m.edges))
}

// detach removes the edges of a deleted node, and follows those that cascade.
func (m *removal) detach(node ref) error {
	for _, l := range neighbourEntries(m.Root, node, pattern{}) {
		if m.deleted[l.edge()] {
			continue
		}
		edge, err := readRow(m.after, l.edge())
		if edge != nil {
			m.edges.put(edge.path(), graph.Delete())
		} else if err == nil {
			edge, err = readRow(m.before, l.edge())
		}
		if edge == nil {
			return cmp.Or(err, fmt.Errorf("%s lists an edge that does not exist", l.path()))
		}
		m.markEdgeRemoved(edge)
		side := edge.sideOf(node, l.spec)
		end := edge.end(side)
		far := edge.neighbourEntry(1 - side).edgeGroup
		if end.Cascading && end.CascadingLast {
			m.candidates[far] = true
		} else if end.Cascading {
			m.removeNode(far.node)
		}
	}
	return nil
}

// markEdgeRemoved records that an edge is deleted, and that the groups at both of its ends
// lose it.
func (m *removal) markEdgeRemoved(edge *row) {
	m.deleted[edge.ref] = true
	for side := range endNames {
		f := edge.neighbourEntry(side).edgeGroup
		if m.removedEdges[f] == nil {
			m.removedEdges[f] = map[string]bool{}
		}
		m.removedEdges[f][edge.key] = true
		m.shrunk[f] = true
	}
}

// removeNode deletes a node and queues it, unless it is already deleted.
func (m *removal) removeNode(node ref) {
	if !m.deleted[node] {
		m.deleted[node] = true
		m.queue = append(m.queue, node)
		m.nodes.put(node.path(), graph.Delete())
	}
}

// removeOrphans deletes the node of each candidate group that has lost its last edge.
func (m *removal) removeOrphans() {
	for f := range m.shrunk {
		if m.candidates[f] && m.isEmptied(f) {
			m.removeNode(f.node)
		}
	}
	m.shrunk = map[edgeGroup]bool{}
}

// isEmptied reports whether a group loses all of its edges. It stops reading at the first edge
// that stays.
func (m *removal) isEmptied(f edgeGroup) bool {
	for edge := range m.Root.Get(f.path()...).Rows(key.Min, key.Max, false, 2) {
		if !m.removedEdges[f][edge.Key] {
			return false
		}
	}
	return true
}

// pruneNeighbours deletes the removed edges from the neighbours index.
func (m *removal) pruneNeighbours() error {
	var entries []key.Path
	for f, keys := range m.removedEdges {
		for k := range keys {
			entries = append(entries, f.path().Child(k))
		}
	}
	return m.Unlist(entries)
}
