package graph

// Diff returns the nodes of now that are different or unknown in then, ignoring
// clocks. If now is the later state, putting the difference into then makes it agree
// with now on every key that now knows.
func Diff(then, now *Graph) *Graph {
	return &Graph{root: merger{owner: newOwner()}.diff(then.share(), now.share())}
}

func (m merger) diff(then, now *branch) (changes *branch) {
	if then == now {
		return nil
	}
	now.each(func(s span) bool {
		if s, differs := m.diffSpan(then, s); differs {
			changes = changes.ownedBy(m.owner)
			m.put(changes, s)
		}
		return true
	})
	return changes
}

// diffSpan returns the part of s that differs from then, and whether there is any.
func (m merger) diffSpan(then *branch, s span) (_ span, differs bool) {
	switch s.kind {
	case KindUnknown:
		return s, false
	case KindAbsent:
		// One range from the first difference to the last is smaller to send than several.
		then.walk(s.from, s.to, false, func(old span) bool {
			if old.kind != KindAbsent {
				if !differs {
					s.from = old.from
				}
				s.to = old.to
				differs = true
			}
			return true
		})
		return s, differs
	}
	old := then.stateOf(s.key())
	if s.kind == KindBranch && old.kind == KindBranch {
		s.children = m.diff(old.children, s.children)
		return s, s.children != nil
	}
	return s, old.kind != s.kind || old.value != s.value
}
