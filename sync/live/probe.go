package live

import (
	"github.com/tidwall/btree"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// A probe is one node of a query, applied at one place in the tree. The probes
// of a subscription are its sieve, arranged like its result so that a part can
// be replaced by itself.
type probe struct {
	sub  *subscription
	site *site // of the key, or of the branch that a window is over
	want *query.Node
	// order counts the hub's probes, so a probe comes after those around it.
	order    uint64
	position int // in the site's list
	released bool
	input    bool // of the subscription's viewer, rather than a part of its result

	// What a probe has led to: the children of a branch, the target of a link,
	// or the rows of a window.
	below  []*probe
	follow *follow
	window *window
}

// A follow is the probes from the root to a link's target. Links that ask the
// same of the same target share one, which keeps a subscription as small as its
// graph when many rows lead to one place.
type follow struct {
	key        followKey
	probes     []*probe
	references int
}

type followKey struct {
	link graph.Value
	want *query.Node
}

// A window holds the rows that a range has found. Its extent is the part of the
// range that decides them: all of it, or up to the last row if it is full.
type window struct {
	rows   btree.Map[string, *probe]
	extent interval
}

func (s *subscription) newProbe(at *site, want *query.Node) *probe {
	s.hub.probes++
	return &probe{sub: s, site: at, want: want, order: s.hub.probes, input: s.probingInputs}
}

// probeAll sets the probes for q in a branch, whose answer is given along with
// that from the root, where the targets of links are.
func (s *subscription) probeAll(at *site, branch, root *graph.Graph, q query.Query) []*probe {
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
		p.fit()
		at.windows = at.windows.insert(&p.window.extent)
		probes[i] = p
	}
	return probes
}

func (s *subscription) probeKey(parent *site, k string, n graph.Node, root *graph.Graph, want *query.Node) *probe {
	p := s.newProbe(parent.child(k), want)
	p.site.add(p)
	p.descend(n, root)
	return p
}

// descend replaces what p has led to, given the node that is now at its key.
func (p *probe) descend(n graph.Node, root *graph.Graph) {
	s, old := p.sub, *p
	p.below = nil
	p.follow = nil
	switch {
	case p.want.IsWhole():
	case n.Kind == graph.KindBranch:
		p.below = s.probeAll(p.site, n.Children, root, p.want.Children)
	case n.Value.Type() == graph.TypeLink:
		k := followKey{n.Value, p.want}
		p.follow = s.follows[k]
		if p.follow == nil {
			p.follow = &follow{key: k, probes: s.probeAll(&s.hub.index, root, root, p.want.Target(n.Value.Path()))}
			if s.follows == nil {
				s.follows = map[followKey]*follow{}
			}
			s.follows[k] = p.follow
		}
		p.follow.references++
	}
	old.releaseBelow() // last, so that what the two share is kept
}

// addRows sets a probe for each row of a range of branch.
func (p *probe) addRows(branch, root *graph.Graph, from, to string, count int) {
	for n := range branch.Rows(from, to, count, p.site.parent == nil) {
		if old, replaced := p.window.rows.Set(n.Key, p.sub.probeKey(p.site, n.Key, n, root, p.want)); replaced {
			old.release()
		}
	}
}

// fit drops the rows beyond a window's count, and ends the extent of a full one
// at its last row.
func (p *probe) fit() {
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
		p.site.remove(p)
		return
	}
	releaseAll(p.window.rows.Values())
	p.site.windows = p.site.windows.remove(&p.window.extent)
}

func (p *probe) releaseBelow() {
	releaseAll(p.below)
	if f := p.follow; f != nil {
		f.references--
		if f.references == 0 {
			delete(p.sub.follows, f.key)
			releaseAll(f.probes)
		}
	}
}

func releaseAll(probes []*probe) {
	for _, p := range probes {
		p.release()
	}
}
