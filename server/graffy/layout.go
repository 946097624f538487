package graffy

import (
	"cmp"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

// A layout turns what is shown into the sorted nodes of a Graffy graph.
type layout struct {
	// hoist puts cursors in the place of a collection that has nothing else to show.
	// Fill cannot refill a window under the key MIN, and a window is read alike either way.
	hoist bool
}

// inside returns the nodes of a branch, with a range for each gap in its spans.
func (l layout) inside(s *shown) (nodes []node) {
	if cursors := s.children[minKey]; l.hoist && cursors != nil && cursors.Kind == graph.KindBranch &&
		len(s.children) == 1 && !cursors.named && !cursors.whole && !s.mixed {
		s = cursors
	}
	keys := slices.Sorted(maps.Keys(s.children))
	for _, covered := range union(s.spans) {
		for ; len(keys) > 0 && keys[0] < covered.from; keys = keys[1:] {
			nodes = l.append(nodes, keys[0], s.children[keys[0]])
		}
		next := covered.from
		for ; len(keys) > 0 && keys[0] <= covered.to; keys = keys[1:] {
			k, child := keys[0], s.children[keys[0]]
			if !child.present() {
				continue // or it would count as a row
			}
			// Between 4351 and 4352 this range ends before it starts. Nothing else takes
			// a client from the one to the other.
			if next < k {
				nodes = append(nodes, emptyRange(next, k.before()))
			}
			nodes, next = l.append(nodes, k, child), k.after()
		}
		if next <= covered.to {
			nodes = append(nodes, emptyRange(next, covered.to))
		}
	}
	for _, k := range keys {
		nodes = l.append(nodes, k, s.children[k])
	}
	return nodes
}

func (l layout) append(nodes []node, k wireKey, s *shown) []node {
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
		// What is asked of a value, or of nothing, is a branch of absent fields too.
		n.fields = childrenField
		n.children = l.inside(s)
	}
	if s.row && n.isHollow() {
		n.splitFirstRange()
	}
	if s.isPrefix(&n) {
		n.fields |= prefixField
	}
	return append(nodes, n)
}

// isPrefix decides on the flag, which the tree does not keep. Where no query has it,
// it goes by the shape: a filter is an object, which leads to cursors or another filter.
func (s *shown) isPrefix(n *node) bool {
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

// isHollow reports whether n holds nothing but ranges over all keys. A client's merge
// loses such a branch, which would leave its window a row short.
func (n *node) isHollow() bool {
	return len(n.children) > 0 && !slices.ContainsFunc(n.children, func(child node) bool {
		return child.span() != everything && !child.isHollow()
	})
}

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
