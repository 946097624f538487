package treemodel

import (
	"maps"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Node is a branch if it has Children, and otherwise a leaf. Nil is absent.
type Node struct {
	Value    graph.Value
	Children map[string]*Node
}

// Empty returns a branch without children.
func Empty() *Node { return &Node{Children: map[string]*Node{}} }

// At returns the node that a path leads to, without following links.
func (n *Node) At(path ...string) *Node {
	for _, k := range path {
		if n != nil {
			n = n.Children[k]
		}
	}
	return n
}

// After returns the node that results from applying w to n, and whether w can be applied.
// The result is n itself if w writes nothing. After ignores conditions, and increments
// only integers.
func (n *Node) After(w graph.Write) (_ *Node, ok bool) {
	switch {
	case w.Op == graph.OpKeep:
		return n, true
	case w.Op == graph.OpDelete:
		return nil, true
	case w.Op == graph.OpSet, w.Op == graph.OpIncrement && n == nil:
		return &Node{Value: w.Value}, true
	case w.Op == graph.OpIncrement:
		return &Node{Value: graph.Int(n.Value.Int() + w.Value.Int())}, n.Value.Type() == graph.TypeInt
	}
	var old map[string]*Node
	if w.Op == graph.OpMerge && n != nil {
		old = n.Children
		if n.Value.Type() == graph.TypeLink {
			return nil, false
		}
	}
	children := map[string]*Node{}
	maps.Copy(children, old)
	for k, write := range w.Children {
		children[k], ok = old[k].After(write)
		if !ok {
			return nil, false
		}
		if children[k] == nil {
			delete(children, k)
		}
	}
	createsBranch := w.Op == graph.OpReplace || old == nil && len(w.Children) == 0
	if !createsBranch && maps.Equal(old, children) {
		return n, true
	}
	return &Node{Children: children}, true
}

// Graph returns the whole content of a branch.
func (n *Node) Graph() *graph.Graph {
	g := graph.New(graph.Range(key.Min, key.Max, 0))
	for k, child := range n.Children {
		if child.Children == nil {
			g.PutAt(nil, graph.Leaf(k, child.Value, 0))
		} else {
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: child.Graph()})
		}
	}
	return g
}
