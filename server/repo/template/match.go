package template

import (
	"bytes"
	"cmp"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// isDeep reports whether testing c may involve evaluating a subtemplate.
func (c *clause) isDeep() bool { return c.keyword == kwSub || c.keyword == kwChoice }

// passes reports whether p passes all of tests, which belong to n. It runs the cheap
// tests first.
func (r *Reader) passes(n *node, tests []*clause, p *repo.Primitive) bool {
	if !r.passesShallow(n, tests, p) {
		return false
	}
	for _, c := range tests {
		if c.keyword == kwSub && !r.passesSubtemplate(c.sub, p) || c.keyword == kwChoice && r.firstBranch(n, c, p) < 0 {
			return false
		}
	}
	return true
}

// passesShallow is like passes, but skips the deep tests.
func (r *Reader) passesShallow(n *node, tests []*clause, p *repo.Primitive) bool {
	for _, c := range tests {
		if !c.isDeep() && !r.passesClause(n, c, p) {
			return false
		}
	}
	return true
}

// firstBranch returns the first branch of a choice that p passes, or -1.
func (r *Reader) firstBranch(n *node, choice *clause, p *repo.Primitive) int {
	for i, tests := range choice.branches {
		if r.passes(n, tests, p) {
			return i
		}
	}
	return -1
}

// takesBranches reports whether p, a match of n, takes every branch of a path.
func (r *Reader) takesBranches(n *node, branchPath []branchRef, p *repo.Primitive) bool {
	for _, g := range branchPath {
		if p == nil || r.firstBranch(n, g.choice, p) != g.branch {
			return false
		}
	}
	return true
}

// passesSubtemplate reports whether sub has an allowed number of matches for a parent.
func (r *Reader) passesSubtemplate(sub *node, parent *repo.Primitive) bool {
	if sub.minCount == 0 && sub.maxCount == unlimited {
		return true
	}
	if sub.attachment == referrer {
		return r.countAllowed(sub, parent)
	}
	// The answer depends only on the target, which many parents may share. Without the
	// cache, nested templates would multiply the work.
	st := r.stateOf(sub)
	id := parent.Links[sub.linkage]
	matches, known := st.targetMatches[id]
	if !known {
		matches = r.countAllowed(sub, parent)
		putBounded(&st.targetMatches, id, matches)
	}
	return matches
}

// passesClause reports whether p passes one shallow test of n.
func (r *Reader) passesClause(n *node, c *clause, p *repo.Primitive) bool {
	switch c.keyword {
	case kwLeft, kwRight, kwScope, kwTypeGUID:
		return r.matchesID(n, c, p.Links[c.keyword])
	case kwType:
		return r.matchesID(n, c, p.Links[repo.Type])
	case kwGUID, kwPath:
		return r.matchesID(n, c, p.ID)
	case kwPrevious:
		return r.matchesID(n, c, p.Previous)
	case kwNext:
		return r.matchesID(n, c, r.next(p.ID))
	case kwName:
		return r.matchesText(n, c, p.Name) && (!n.exactInTree || p.Name == c.texts[0] || !r.inTree(p))
	case kwValue:
		return r.matchesText(n, c, p.Value)
	case kwLink:
		b := r.bind(n, c)
		return p.Datatype == b.datatype && p.Value == b.link
	case kwDatatype:
		return int64(p.Datatype) == c.number
	case kwLive:
		return c.number == flagOther || p.Live == (c.number == flagTrue)
	case kwArchival:
		return c.number == flagOther || p.Archival == (c.number == flagTrue)
	case kwTimestamp:
		return c.op.accepts(cmp.Compare(int64(p.Timestamp), c.number))
	case kwOldest:
		return c.op.accepts(cmp.Compare(int64(p.Generation), c.number))
	case kwNewest:
		if c.op == greater|equal && c.number == 0 {
			return true // newest>=0 allows every version, so no look-up is needed.
		}
		return c.op.accepts(cmp.Compare(r.newerVersions(p, c.number > 0), c.number))
	case kwDateline:
		clock, applies := c.dateline.Clock(r.view.Database())
		isAfter := repo.Clock(p.ID) > clock
		return !applies || isAfter == (c.op == greater)
	}
	return false
}

// matchesID reports whether a clause about GUIDs holds for an ID, which may be zero.
func (r *Reader) matchesID(n *node, c *clause, id repo.ID) bool {
	b := r.bind(n, c)
	if c.op == similar && id != 0 && !b.has(id) {
		id = r.primitive(id).Origin
	}
	return b.has(id) != (c.op == unequal)
}

func (r *Reader) inTree(p *repo.Primitive) bool {
	inTree, _, err := r.store.Standing(p)
	protocol.Check(err)
	return inTree
}

// newerVersions counts the versions after p. Unless exact is set, it stops counting at one.
// A node under a deleted branch counts its tombstone, even if that is not written yet.
func (r *Reader) newerVersions(p *repo.Primitive, exact bool) int64 {
	if next := r.next(p.ID); next != 0 {
		if !exact {
			return 1
		}
		return int64(r.primitive(r.newest(next)).Generation - p.Generation)
	}
	if p.Live && p.Links[repo.Left] != 0 {
		_, detached, err := r.store.Standing(p)
		protocol.Check(err)
		if detached {
			return 1
		}
	}
	return 0
}

func (r *Reader) next(id repo.ID) repo.ID { return protocol.Must(r.log.Next(id)) }

func (r *Reader) newest(id repo.ID) repo.ID {
	r.meter.Lookups++
	return protocol.Must(r.log.Newest(id))
}

// matchesText reports whether a clause about strings holds for t. With = and ~=, one
// operand must match. With the other operators, all must.
func (r *Reader) matchesText(n *node, c *clause, t repo.Text) bool {
	if c.op == equal || c.op == similar {
		for i, operand := range c.texts {
			if operand.Valid == t.Valid && (!t.Valid || r.matchesOperand(n, c, i, t.String)) {
				return true
			}
		}
		return false
	}
	b := r.bind(n, c)
	b.scratch = n.comparatorOf(c).AppendKey(b.scratch[:0], t.String)
	for i, operand := range c.texts {
		sign := compareBools(!t.Valid, !operand.Valid) // null is greatest
		if t.Valid && operand.Valid {
			sign = bytes.Compare(b.scratch, b.keys[i])
		}
		if !c.op.accepts(sign) {
			return false
		}
	}
	return true
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// matchesOperand compares s with one operand of = or ~=. Under the default comparator, = is
// stricter than the order, unless the template selects by GUID.
func (r *Reader) matchesOperand(n *node, c *clause, operand int, s string) bool {
	want := c.texts[operand].String
	comparator := n.comparatorOf(c)
	switch {
	case c.op == similar:
		return r.bind(n, c).patterns[operand].Matches(s)
	case comparator != collate.Default || n.byGUID:
		return comparator.Equal(s, want)
	case c.keyword == kwName:
		return len(s) == len(want) && collate.Case.Equal(s, want)
	}
	return collate.SameValue(s, want)
}
