package live

import (
	"slices"

	"github.com/tidwall/btree"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// A site is a path that some subscription has read. The sites form a trie, the
// interest index, which a change is walked against.
type site struct {
	parent   *site
	key      string
	children *btree.Map[string, *site]
	// whole are the probes that read all of this node, and so care about any
	// change at or under it. Those in shaped read only some children, and care
	// when the node itself is created, replaced or deleted.
	whole, shaped []*probe
	// windows are the extents of the windows over this node's children.
	windows *interval
}

func (s *site) child(k string) *site {
	if s.children == nil {
		s.children = new(btree.Map[string, *site])
	}
	child, ok := s.children.Get(k)
	if !ok {
		child = &site{parent: s, key: k}
		s.children.Set(k, child)
	}
	return child
}

func (s *site) has(k string) (found bool) {
	if s.children != nil {
		_, found = s.children.Get(k)
	}
	return found
}

func (s *site) path() (path key.Path) {
	for ; s.parent != nil; s = s.parent {
		path = append(path, s.key)
	}
	slices.Reverse(path)
	return path
}

func (s *site) list(p *probe) *[]*probe {
	if p.want.IsWhole() {
		return &s.whole
	}
	return &s.shaped
}

func (s *site) add(p *probe) {
	list := s.list(p)
	p.position, *list = len(*list), append(*list, p)
}

// remove takes out a probe, and the site with its last one. A probe is removed
// after those below it, so no site is left with children and no probes.
func (s *site) remove(p *probe) {
	list := s.list(p)
	last := len(*list) - 1
	(*list)[p.position] = (*list)[last]
	(*list)[p.position].position = p.position
	(*list)[last], *list = nil, (*list)[:last]
	if len(s.whole)+len(s.shaped) == 0 {
		s.parent.children.Delete(s.key)
	}
}

// match reports the probes that a change to this site's children touches, each
// with the node of the change that does so.
func (s *site) match(change *graph.Graph, touch func(*probe, graph.Node)) {
	if s.windows == nil && (s.children == nil || s.children.Len() == 0) {
		return
	}
	for n := range change.Nodes() {
		// A branch that is not complete was there before, and only leads on.
		leadsOn := n.Kind == graph.KindBranch && !n.Children.Complete()
		if n.Kind != graph.KindAbsent {
			n.End = key.After(n.Key)
		}
		if !leadsOn {
			s.windows.overlapping(n.Key, n.End, func(p *probe) {
				// The server's keys are no rows, but a viewer may depend on their absence.
				if p.input || s.parent != nil || !key.IsReserved(n.Key) {
					touch(p, n)
				}
			})
		}
		if s.children == nil {
			continue
		}
		s.children.Ascend(n.Key, func(k string, child *site) bool {
			if k >= n.End {
				return false
			}
			own := n
			own.Key = k
			own.End = key.After(k)
			for _, p := range child.whole {
				touch(p, own)
			}
			if leadsOn {
				child.match(n.Children, touch)
				return true
			}
			for _, p := range child.shaped {
				touch(p, own)
			}
			return true
		})
	}
}
