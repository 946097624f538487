package live

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// A trieNode is a path that some subscription has read. A change is walked against the hub's
// trie, so it costs what it touches, however many subscriptions there are.
type trieNode struct {
	parent   *trieNode
	key      string
	children *btree.Map[string, *trieNode]
	// The probes in whole have read all of this node, so any change at or under it hits them.
	// Those in partial have read only some children, which have probes of their own. They are
	// hit when the node itself is created, replaced or deleted.
	whole, partial []*probe
	// windows are the extents of the windows over this node's children.
	windows *interval
}

func (t *trieNode) child(k string) *trieNode {
	if t.children == nil {
		t.children = new(btree.Map[string, *trieNode])
	}
	child, ok := t.children.Get(k)
	if !ok {
		child = &trieNode{parent: t, key: k}
		t.children.Set(k, child)
	}
	return child
}

func (t *trieNode) has(k string) (found bool) {
	if t.children != nil {
		_, found = t.children.Get(k)
	}
	return found
}

func (t *trieNode) path() (path key.Path) {
	for ; t.parent != nil; t = t.parent {
		path = append(path, t.key)
	}
	slices.Reverse(path)
	return path
}

func (t *trieNode) list(p *probe) *[]*probe {
	if p.want.IsWhole() {
		return &t.whole
	}
	return &t.partial
}

func (t *trieNode) add(p *probe) {
	list := t.list(p)
	p.position = len(*list)
	*list = append(*list, p)
}

// remove takes out a probe, and the node with its last one. A probe is removed
// after those below it, so no node is left with children and no probes.
func (t *trieNode) remove(p *probe) {
	list := t.list(p)
	*list = removeAt(*list, p.position)
	if len(t.whole)+len(t.partial) == 0 {
		t.parent.children.Delete(t.key)
	}
}

// match calls touch for each probe that a change to this node's children hits, with the
// node of the change that hits it.
func (t *trieNode) match(change *graph.Graph, touch func(*probe, graph.Node)) {
	if t.windows == nil && (t.children == nil || t.children.Len() == 0) {
		return
	}
	for n := range change.Nodes() {
		// A branch that is not complete existed before, and only leads to changed nodes.
		isPartial := n.Kind == graph.KindBranch && !n.Children.Complete()
		if n.Kind != graph.KindAbsent {
			n.End = key.After(n.Key)
		}
		if !isPartial {
			t.windows.overlapping(n.Key, n.End, func(p *probe) {
				// The server's keys are not rows of the root, but a viewer may depend on their absence.
				if p.isInput || t.parent != nil || !key.IsReserved(n.Key) {
					touch(p, n)
				}
			})
		}
		if t.children == nil {
			continue
		}
		t.children.Ascend(n.Key, func(k string, child *trieNode) bool {
			if k >= n.End {
				return false
			}
			own := n
			own.Key = k
			own.End = key.After(k)
			for _, p := range child.whole {
				touch(p, own)
			}
			if isPartial {
				child.match(n.Children, touch)
				return true
			}
			for _, p := range child.partial {
				touch(p, own)
			}
			return true
		})
	}
}
