package graffy

import (
	"errors"
	"fmt"
	"maps"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// A change is what writing a Graffy graph does to one branch.
type change struct {
	leaves   map[string]graph.Write
	branches map[string]*change
	// cleared holds the ranges in which every key that the change does not write is deleted.
	cleared []treeRange
	// coversAllKeys is true if the change's nodes and ranges together span every possible key.
	coversAllKeys bool
}

func parseChange(nodes []node, at key.Path) (*change, error) {
	c := &change{leaves: map[string]graph.Write{}, branches: map[string]*change{}}
	next := minKey
	for i := range nodes {
		n := &nodes[i]
		stored, err := c.add(n)
		if err != nil {
			return nil, graph.InvalidWrite(at, err)
		}
		if n.has(childrenField) {
			c.branches[stored], err = parseChange(n.children, append(at, stored))
			if err != nil {
				return nil, err
			}
		}
		if n.key <= next {
			next = max(next, n.span().to.after())
		}
	}
	c.coversAllKeys = next >= maxKey
	return c, nil
}

// add records a node, without its children, and returns the node's key in the tree.
func (c *change) add(n *node) (string, error) {
	kind := n.fields & (endField | valueField | pathField | childrenField)
	if kind == endField && (n.end != n.key || n.key.isBound()) {
		return "", c.clear(n.span())
	}
	stored, ok := n.key.treeKey()
	if !ok {
		return "", fmt.Errorf("%.80q %s", n.key, notAKey)
	}
	if _, taken := c.leaves[stored]; taken || c.branches[stored] != nil {
		return "", fmt.Errorf("the key %.80q appears twice", n.key)
	}
	switch {
	case kind == endField:
		c.leaves[stored] = graph.Delete()
	case kind == valueField && n.key == minKey:
		return "", errors.New("the key MIN is for cursors, and cannot have a value")
	case kind == valueField:
		c.leaves[stored] = graph.Set(n.value)
	case kind == pathField:
		path := make(key.Path, len(n.path))
		for i, k := range n.path {
			path[i], ok = k.treeKey()
			if !ok {
				return "", fmt.Errorf("in the link %.80q, %.80q %s", n.key, k, notAKey)
			}
		}
		c.leaves[stored] = graph.Set(graph.Link(path...))
	case kind != childrenField:
		return "", fmt.Errorf("the node %.80q must have exactly one of an end, a value, a path and children", n.key)
	}
	return stored, nil
}

// clear records the deletion of a span of keys.
func (c *change) clear(s span) error {
	next := s.to.after()
	if s.from > s.to && s.from >= next {
		return fmt.Errorf("the range from %.80q ends before it starts, at %.80q", s.from, s.to)
	}
	ordered, early := s.treeRanges()
	// A range that ends at the bound before a key is meant to include everything below that
	// key, although the bound may fall short of it. See [wireKey.before].
	ordered.to = max(ordered.to, next.ceil())
	c.cleared = append(c.cleared, ordered, early)
	return nil
}

// outline returns the write that the access rules judge. It treats each range as if it covered
// its whole branch, so the rules' decision does not depend on hidden rows.
func (c *change) outline() graph.Write {
	w := graph.Merge(maps.Clone(c.leaves))
	for k, branch := range c.branches {
		w.Children[k] = branch.outline()
	}
	if len(c.cleared) > 0 {
		return w.Replacing()
	}
	return w
}

// complete returns the exact write that applies c to a node of the tree. It runs inside the
// commit.
func (c *change) complete(at tree.Node) graph.Write {
	found := at.Look().Kind
	if found != graph.KindBranch {
		at = tree.Node{} // Nothing is under this node, so skip the reads.
	}
	w := graph.Merge(maps.Clone(c.leaves))
	keepsNothing := c.coversAllKeys
	for k, branch := range c.branches {
		w.Children[k] = branch.complete(at.Get(k))
		keepsNothing = keepsNothing && w.Children[k].Op != graph.OpMerge
	}
	switch {
	// In Graffy a branch replaces a link, just as it replaces a value.
	case found == graph.KindLeaf && !w.Creates():
		return graph.Delete()
	case found == graph.KindLeaf || found == graph.KindBranch && keepsNothing:
		return w.Replacing()
	}
	for _, s := range c.cleared {
		for row := range at.Rows(s.from, s.to, false, 16) {
			if _, written := w.Children[row.Key]; !written && !isIndex(at, row.Key) {
				w.Children[row.Key] = graph.Delete()
			}
		}
	}
	return w
}

// isIndex reports whether a child of a branch is an index. An index changes only with its
// source, so a range skips it, just as replacing the root does.
func isIndex(branch tree.Node, k string) bool {
	if len(branch.Path()) > 0 {
		return false
	}
	index, _ := tree.IndexAt(branch, k) // A failed read also fails the write, which reports it.
	return index != nil
}
