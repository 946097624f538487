package graph

// Diff returns the part of now that then does not say in the same way, clocks
// aside. If now is the later state, then putting the difference into then makes
// it agree with now wherever now knows anything.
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

func (m merger) diffSpan(then *branch, s span) (_ span, differs bool) {
	switch s.kind {
	case KindUnknown:
		return s, false
	case KindAbsent:
		// One range from the first difference to the last is the least to send.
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
	old := then.at(s.key())
	if s.kind == KindBranch && old.kind == KindBranch {
		s.kids = m.diff(old.kids, s.kids)
		return s, s.kids != nil
	}
	return s, old.kind != s.kind || old.value != s.value
}
