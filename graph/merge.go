package graph

// A merger merges changes into branches, by the rules of [Graph.Put]. The branch that
// is passed to it as a destination must belong to owner. It copies the branches below
// that one as it needs to change them.
type merger struct {
	owner owner
	// knownOnly ignores changes to keys that are unknown in the destination.
	knownOnly bool
}

func (m merger) merge(into, from *branch) {
	if keys := from.presentEntries(); keys != nil {
		for i := range keys {
			m.putKey(into, keys[i].key, keys[i].state)
		}
		return
	}
	from.each(func(s span) bool {
		m.put(into, s)
		return true
	})
}

// put merges one span into b. The span's children become shared with b.
func (m merger) put(b *branch, s span) {
	switch {
	case s.present():
		m.putKey(b, s.key(), s.state)
	case s.kind == KindAbsent:
		m.putRange(b, s.from, s.to, s.clock)
	}
}

// putKey merges a leaf or a branch into b at k.
func (m merger) putKey(b *branch, k string, incoming state) {
	if !m.knownOnly && b.appendKey(k, &incoming) {
		return
	}
	s := b.at(k)
	switch {
	case s.kind == KindUnknown && m.knownOnly:
		return
	case s.kind == KindUnknown:
		s.state = incoming
	case s.kind == KindBranch && incoming.kind == KindBranch:
		s.clock = max(s.clock, incoming.clock)
		if s.children != incoming.children && !incoming.children.empty() {
			s.children = s.children.ownedBy(m.owner)
			m.merge(s.children, incoming.children)
		}
	case s.clock > incoming.clock && s.kind == KindBranch:
		// The older leaf loses, but shows that k had no children at its clock.
		s.children = m.cleared(s.children, incoming.clock)
	case s.clock > incoming.clock:
		return
	case incoming.kind == KindBranch:
		// The branch replaces a leaf or an absent key, which had no children. The
		// keys that the branch does not mention are therefore absent, not unknown.
		children := &branch{owner: m.owner}
		children.setAbsent(minCut, maxCut, s.clock)
		m.merge(children, incoming.children)
		s.state = state{kind: KindBranch, clock: incoming.clock, children: children}
	default:
		s.state = incoming
	}
	b.set(k, s)
}

// cleared returns b merged with a range that makes all keys absent at a clock.
func (m merger) cleared(b *branch, clock Clock) *branch {
	b = b.ownedBy(m.owner)
	m.putRange(b, minCut, maxCut, clock)
	return b
}

// putRange merges the absent range [from, to) into b. A walk must not change its
// branch, so putRange first collects the affected spans and then changes them.
func (m merger) putRange(b *branch, from, to cut, clock Clock) {
	if !m.knownOnly && b.appendAbsent(from, to, clock) {
		return
	}
	var buffer [2]span
	affected := buffer[:0] // runs of keys that become absent, and newer branches to clear
	b.walk(from, to, false, func(s span) bool {
		last := len(affected) - 1
		switch {
		case s.kind == KindUnknown && m.knownOnly:
		case s.clock > clock:
			if s.kind == KindBranch {
				affected = append(affected, s)
			}
		case last >= 0 && affected[last].kind == KindAbsent && affected[last].to == s.from:
			affected[last].to = s.to
		default:
			affected = append(affected, span{s.from, s.to, state{kind: KindAbsent}})
		}
		return true
	})
	for _, s := range affected {
		if s.kind == KindAbsent {
			b.setAbsent(s.from, s.to, clock)
			continue
		}
		newer := b.at(s.key())
		newer.children = m.cleared(newer.children, clock)
		b.set(s.key(), newer)
	}
}
