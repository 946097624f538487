package propgraph

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A removal works out all that goes with some nodes before it writes, so that the outcome
// does not depend on their order, and a chain of any length takes one round.
type removal struct {
	*round
	gone  map[ref]bool
	queue []ref
	// cut are the keys of the edges that fans lose.
	cut map[fan]map[string]bool
	// The node of a fan in last goes with its last edge. Those in shrunk have lost one
	// since they were looked at.
	last, shrunk map[fan]bool

	nodes, edges draft
}

// cascade removes what depends on the round's deletions, and their listings.
func (r *round) cascade() error {
	m := &removal{round: r, gone: map[ref]bool{}, cut: map[fan]map[string]bool{}, last: map[fan]bool{}, shrunk: map[fan]bool{}, nodes: draft{}, edges: draft{}}
	for _, c := range r.changes {
		switch {
		case c.now != nil:
		case c.class == nodes:
			m.gone[c.ref] = true
			m.queue = append(m.queue, c.ref)
		// An edge that is removed together with its node cascades as if the node went first.
		case !m.gone[c.old.endNode(0)] && !m.gone[c.old.endNode(1)]:
			m.unlist(c.old)
		}
	}
	for len(m.queue) > 0 {
		node := m.queue[0]
		m.queue = m.queue[1:]
		if err := m.detach(node); err != nil {
			return err
		}
		if len(m.queue) == 0 {
			m.takeOrphans()
		}
	}
	if len(m.nodes)+len(m.edges) == 0 {
		return m.prune()
	}
	// Or an edge to any node would be a way round that node's rules.
	if err := r.WriteAsUser(graph.Merge(m.nodes)); errors.Is(err, wire.Forbidden) {
		return fmt.Errorf("%w: the deletion cascades to a node that the rules do not allow you to delete", wire.Forbidden)
	} else if err != nil {
		return err
	}
	return cmp.Or(r.Write(graph.Merge(m.edges)), m.prune())
}

// detach takes the edges from a node that goes.
func (m *removal) detach(node ref) error {
	for _, l := range listingsOf(m.Root, node, pattern{}) {
		if m.gone[l.edge()] {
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
		m.unlist(edge)
		side := edge.sideOf(node, l.spec)
		if end, far := edge.end(side), edge.listing(1-side).fan; end.Cascading && end.CascadingLast {
			m.last[far] = true
		} else if end.Cascading {
			m.take(far.node)
		}
	}
	return nil
}

func (m *removal) unlist(edge *row) {
	m.gone[edge.ref] = true
	for side := range endNames {
		f := edge.listing(side).fan
		if m.cut[f] == nil {
			m.cut[f] = map[string]bool{}
		}
		m.cut[f][edge.key] = true
		m.shrunk[f] = true
	}
}

func (m *removal) take(node ref) {
	if !m.gone[node] {
		m.gone[node] = true
		m.queue = append(m.queue, node)
		m.nodes.put(node.path(), graph.Delete())
	}
}

func (m *removal) takeOrphans() {
	for f := range m.shrunk {
		if m.last[f] && m.emptied(f) {
			m.take(f.node)
		}
	}
	m.shrunk = map[fan]bool{}
}

// emptied reads no further than the first edge that stays.
func (m *removal) emptied(f fan) bool {
	for edge := range m.Root.Get(f.path()...).Rows(key.Min, key.Max, false, 2) {
		if !m.cut[f][edge.Key] {
			return false
		}
	}
	return true
}

// prune deletes the listings that were cut.
func (m *removal) prune() error {
	var entries []key.Path
	for f, keys := range m.cut {
		for k := range keys {
			entries = append(entries, f.path().Child(k))
		}
	}
	return m.Unlist(entries)
}
