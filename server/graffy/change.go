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
	// cleared is where all other keys are deleted.
	cleared []stretch
	// total says that the nodes leave out no key.
	total bool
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
	c.total = next >= maxKey
	return c, nil
}

// add takes in a node, but for its children, and returns its key in the tree.
func (c *change) add(n *node) (string, error) {
	kind := n.fields & (endField | valueField | pathField | childrenField)
	if kind == endField && (n.end != n.key || n.key.isBound()) {
		return "", c.clear(n.span())
	}
	stored, ok := n.key.stored()
	if _, taken := c.leaves[stored]; !ok {
		return "", fmt.Errorf("%.80q %s", n.key, notAKey)
	} else if taken || c.branches[stored] != nil {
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
			path[i], ok = k.stored()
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

func (c *change) clear(s span) error {
	next := s.to.after()
	if s.from > s.to && s.from >= next {
		return fmt.Errorf("the range from %.80q ends before it starts, at %.80q", s.from, s.to)
	}
	ordered, early := s.stretches()
	// A bound before a key means all that is below the key, though it may stop short.
	ordered.to = max(ordered.to, next.ceil())
	c.cleared = append(c.cleared, ordered, early)
	return nil
}

// outline returns c as if each range took in its whole branch.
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

// complete returns the write that does c to a node.
func (c *change) complete(at tree.Node) graph.Write {
	found := at.Look().Kind
	if found != graph.KindBranch {
		at = tree.Node{} // to spare the reads under it
	}
	w, keepsNothing := graph.Merge(maps.Clone(c.leaves)), c.total
	for k, branch := range c.branches {
		w.Children[k] = branch.complete(at.Get(k))
		keepsNothing = keepsNothing && w.Children[k].Op != graph.OpMerge
	}
	switch {
	// In Graffy a branch takes the place of a link as it does of a value.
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

// isIndex reports whether a child of a branch is an index. That follows its source, and
// a range passes over it as a replacement of the root does.
func isIndex(branch tree.Node, k string) bool {
	if len(branch.Path()) > 0 {
		return false
	}
	index, _ := tree.IndexAt(branch, k) // the write then fails on the same fault
	return index != nil
}
