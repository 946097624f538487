package graffy

import (
	"cmp"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

// A layout turns resultNodes into the sorted nodes of a Graffy graph.
type layout struct {
	// hoist replaces a collection with its cursors if the result has nothing else of that
	// collection. Graffy's fill module cannot refill a window under the key MIN, and a client
	// reads the window the same way in both layouts.
	hoist bool
}

// children returns the nodes of a branch, with an empty range for each gap in the branch's
// spans.
func (l layout) children(s *resultNode) (nodes []node) {
	if l.hoist && s.hasOnlyCursors() {
		s = s.children[minKey]
	}
	keys := slices.Sorted(maps.Keys(s.children))
	for _, covered := range union(s.spans) {
		for ; len(keys) > 0 && keys[0] < covered.from; keys = keys[1:] {
			nodes = l.appendNode(nodes, keys[0], s.children[keys[0]])
		}
		next := covered.from
		for ; len(keys) > 0 && keys[0] <= covered.to; keys = keys[1:] {
			k, child := keys[0], s.children[keys[0]]
			if !child.present() {
				continue // A client would count a node for an absent key as a row.
			}
			// Between keys such as 4351 and 4352, this range ends before it starts. It is
			// still needed, because a client cannot step from one key to the next without it.
			if next < k {
				nodes = append(nodes, emptyRange(next, k.before()))
			}
			nodes = l.appendNode(nodes, k, child)
			next = k.after()
		}
		if next <= covered.to {
			nodes = append(nodes, emptyRange(next, covered.to))
		}
	}
	for _, k := range keys {
		nodes = l.appendNode(nodes, k, s.children[k])
	}
	return nodes
}

// hasOnlyCursors reports whether the result has nothing of s but a window of its cursors.
func (s *resultNode) hasOnlyCursors() bool {
	cursors := s.children[minKey]
	if cursors == nil || cursors.Kind != graph.KindBranch {
		return false
	}
	return len(s.children) == 1 && !cursors.named && !cursors.whole && !s.mixed
}

// appendNode appends the Graffy node for s, which is at the key k.
func (l layout) appendNode(nodes []node, k wireKey, s *resultNode) []node {
	n := node{key: k}
	switch {
	case s.isLink():
		n.fields = pathField
		n.path = s.path
	case s.Kind == graph.KindLeaf && s.whole:
		n.fields = valueField
		n.value = s.Value
	case !s.present() && s.whole:
		return append(nodes, emptyRange(k, k))
	default:
		// If the query asks for fields of a value or of an absent node, the result is a branch
		// in which those fields are absent.
		n.fields = childrenField
		n.children = l.children(s)
	}
	if s.row && n.isEmptyBranch() {
		n.splitFirstRange()
	}
	if s.isPrefix(&n) {
		n.fields |= prefixField
	}
	return append(nodes, n)
}

// isPrefix reports whether n gets Graffy's prefix flag, which the tree does not store. If the
// query does not have the flag, the node's shape decides: a filter has an object as its key,
// and leads to cursors or to another filter.
func (s *resultNode) isPrefix(n *node) bool {
	switch {
	case s.Kind != graph.KindBranch && !s.isLink():
		return false
	case s.prefix || n.key == minKey:
		return true
	case !s.whole || !n.key.is(tagObject):
		return false
	case s.isLink():
		return len(n.path) > 0 && n.path[len(n.path)-1].is(tagObject)
	}
	isString := func(child node) bool { return !child.has(endField) && child.key.is(tagString) }
	return len(s.children) > 0 && !slices.ContainsFunc(n.children, isString)
}

// isEmptyBranch reports whether n holds nothing but ranges over all keys. A client's merge
// drops such a branch, which would leave the client's window one row short.
func (n *node) isEmptyBranch() bool {
	return len(n.children) > 0 && !slices.ContainsFunc(n.children, func(child node) bool {
		return child.span() != everything && !child.isEmptyBranch()
	})
}

// splitFirstRange splits the first range of an empty branch in two, so that a client keeps the
// branch.
func (n *node) splitFirstRange() {
	for n.children[0].span() != everything {
		n = &n.children[0]
	}
	n.children = []node{emptyRange(minKey, emptyString.before()), emptyRange(emptyString, maxKey)}
}

// union sorts spans and joins those that overlap.
func union(spans []span) (joined []span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for _, s := range spans {
		if last := len(joined) - 1; last >= 0 && s.from <= joined[last].to {
			joined[last].to = max(joined[last].to, s.to)
		} else {
			joined = append(joined, s)
		}
	}
	return joined
}
