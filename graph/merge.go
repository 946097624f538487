package graph

// A merger changes branches on behalf of their owner.
type merger struct {
	owner owner
	// knownOnly drops whatever lands on unknown keys.
	knownOnly bool
}

func (m merger) merge(into, from *branch) {
	if keys := from.onlyKeys(); keys != nil {
		for i := range keys {
			m.putKey(into, keys[i].key, keys[i].fact)
		}
		return
	}
	from.each(func(s span) bool {
		m.put(into, s)
		return true
	})
}

// put merges one span into b, which m owns. The span's children become shared.
func (m merger) put(b *branch, s span) {
	switch {
	case s.present():
		m.putKey(b, s.key(), s.fact)
	case s.kind == KindAbsent:
		m.putRange(b, s.from, s.to, s.clock)
	}
}

func (m merger) putKey(b *branch, k string, in fact) {
	if !m.knownOnly && b.learn(k, &in) {
		return
	}
	s := b.at(k)
	switch {
	case s.kind == KindUnknown && m.knownOnly:
		return
	case s.kind == KindUnknown:
		s.fact = in
	case s.kind == KindBranch && in.kind == KindBranch:
		s.clock = max(s.clock, in.clock)
		if s.kids != in.kids && !in.kids.empty() {
			s.kids = s.kids.ownedBy(m.owner)
			m.merge(s.kids, in.kids)
		}
	case s.clock > in.clock && s.kind == KindBranch:
		s.kids = m.cleared(s.kids, in.clock)
	case s.clock > in.clock:
		return
	case in.kind == KindBranch:
		// What the branch replaces had no children, and that stays known.
		kids := &branch{owner: m.owner}
		kids.paint(minCut, maxCut, s.clock)
		m.merge(kids, in.kids)
		s.fact = fact{kind: KindBranch, clock: in.clock, kids: kids}
	default:
		s.fact = in
	}
	b.set(k, s)
}

// cleared returns b merged with the news that it was empty at a clock.
func (m merger) cleared(b *branch, clock Clock) *branch {
	b = b.ownedBy(m.owner)
	m.putRange(b, minCut, maxCut, clock)
	return b
}

func (m merger) putRange(b *branch, from, to cut, clock Clock) {
	if !m.knownOnly && b.extend(from, to, clock) {
		return
	}
	var buffer [2]span
	affected := buffer[:0] // runs that lose to the range, and newer branches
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
			affected = append(affected, span{s.from, s.to, fact{kind: KindAbsent}})
		}
		return true
	})
	for _, s := range affected {
		if s.kind == KindAbsent {
			b.paint(s.from, s.to, clock)
			continue
		}
		newer := b.at(s.key())
		newer.kids = m.cleared(newer.kids, clock)
		b.set(s.key(), newer)
	}
}
