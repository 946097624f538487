package live

import (
	"github.com/tidwall/btree"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// A probe is one node of a query, applied at one place in the tree. A subscription's probes
// are arranged like its result, so that one part can be replaced without the others.
type probe struct {
	sub *subscription
	// at is the probe's key in the trie or, for a window, the branch that the window is over.
	at   *trieNode
	want *query.Node
	// order numbers the hub's probes, so a probe comes after those around it.
	order uint64
	// position is the probe's index in its list in the trie.
	position int
	released bool
	// isInput says that the probe is for an input of the viewer, not for a part of the result.
	isInput bool
	// ruling is the one that has read that input, or nil.
	ruling *ruling

	// At most one of these is set: the probes of a branch's children, of a link's target,
	// or of a window's rows.
	below  []*probe
	target *linkTarget
	window *window
}

func (p *probe) setPosition(i int) { p.position = i }

// A linkTarget holds the probes from the root to a link's target. Links that ask the
// same of the same target share one, which keeps a subscription as small as its
// graph when many rows lead to one place.
type linkTarget struct {
	key        linkTargetKey
	probes     []*probe
	references int
}

type linkTargetKey struct {
	link graph.Value
	want *query.Node
}

// A window holds the rows that a range has found. Its extent is the part of the
// range that decides them: all of it, or up to the last row if it is full.
type window struct {
	rows   btree.Map[string, *probe]
	extent interval
}

func (s *subscription) newProbe(at *trieNode, want *query.Node) *probe {
	s.hub.probesMade++
	return &probe{sub: s, at: at, want: want, order: s.hub.probesMade, isInput: s.probingInputs, ruling: s.probingFor}
}

// probeAll makes the probes for q in a branch. It takes the answer from that branch, and the
// answer from the root, which has the targets of links.
func (s *subscription) probeAll(at *trieNode, branch, root *graph.Graph, q query.Query) []*probe {
	probes := make([]*probe, len(q))
	for i := range q {
		want := &q[i]
		if !want.IsRange() {
			probes[i] = s.probeKey(at, want.Key, branch.Lookup(want.Key), root, want)
			continue
		}
		p := s.newProbe(at, want)
		p.window = &window{extent: interval{from: want.Key, to: want.End, probe: p}}
		p.addRows(branch, root, want.Key, want.End, want.Count)
		p.trim()
		at.windows = at.windows.insert(&p.window.extent)
		probes[i] = p
	}
	return probes
}

func (s *subscription) probeKey(parent *trieNode, k string, n graph.Node, root *graph.Graph, want *query.Node) *probe {
	p := s.newProbe(parent.child(k), want)
	p.at.add(p)
	p.descend(n, root)
	return p
}

// descend replaces the probes under p, given the node that is now at its key.
func (p *probe) descend(n graph.Node, root *graph.Graph) {
	s := p.sub
	old := *p
	p.below = nil
	p.target = nil
	switch {
	case p.want.IsWhole():
	case n.Kind == graph.KindBranch:
		p.below = s.probeAll(p.at, n.Children, root, p.want.Children)
	case n.Value.Type() == graph.TypeLink:
		k := linkTargetKey{n.Value, p.want}
		p.target = s.linkTargets[k]
		if p.target == nil {
			p.target = &linkTarget{key: k, probes: s.probeAll(&s.hub.trie, root, root, p.want.Target(n.Value.Path()))}
			if s.linkTargets == nil {
				s.linkTargets = map[linkTargetKey]*linkTarget{}
			}
			s.linkTargets[k] = p.target
		}
		p.target.references++
	}
	old.releaseBelow() // This comes last, so that a link target which the old and the new share is kept.
}

// addRows sets a probe for each row of a range of branch.
func (p *probe) addRows(branch, root *graph.Graph, from, to string, count int) {
	for n := range branch.Rows(from, to, count, p.at.parent == nil) {
		if old, replaced := p.window.rows.Set(n.Key, p.sub.probeKey(p.at, n.Key, n, root, p.want)); replaced {
			old.release()
		}
	}
}

// trim drops the rows beyond a window's count, and ends the extent of a full one
// at its last row.
func (p *probe) trim() {
	w, count := p.window, p.want.Count
	pop := w.rows.PopMax
	if count < 0 {
		pop, count = w.rows.PopMin, -count
	}
	if count == 0 || w.rows.Len() < count {
		return
	}
	for w.rows.Len() > count {
		_, row, _ := pop()
		row.release()
	}
	if p.want.Count < 0 {
		w.extent.from, _, _ = w.rows.Min()
	} else {
		last, _, _ := w.rows.Max()
		w.extent.to = key.After(last)
	}
}

func (p *probe) release() {
	p.released = true
	if p.window == nil {
		p.releaseBelow()
		p.at.remove(p)
		return
	}
	releaseAll(p.window.rows.Values())
	p.at.windows = p.at.windows.remove(&p.window.extent)
}

func (p *probe) releaseBelow() {
	releaseAll(p.below)
	if f := p.target; f != nil {
		f.references--
		if f.references == 0 {
			delete(p.sub.linkTargets, f.key)
			releaseAll(f.probes)
		}
	}
}

func releaseAll(probes []*probe) {
	for _, p := range probes {
		p.release()
	}
}
