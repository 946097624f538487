package template

import (
	"bytes"
	"cmp"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

func (c *clause) isDeep() bool { return c.word == wordSub || c.word == wordChoice }

// passes reports whether p passes tests of n.
func (r *Reader) passes(n *node, tests []*clause, p *repo.Primitive) bool {
	if !r.passesAlone(n, tests, p) {
		return false
	}
	for _, c := range tests {
		if c.word == wordSub && !r.satisfies(c.sub, p) || c.word == wordChoice && r.branch(n, c, p) < 0 {
			return false
		}
	}
	return true
}

// passesAlone leaves out the tests that look at other primitives' sets.
func (r *Reader) passesAlone(n *node, tests []*clause, p *repo.Primitive) bool {
	for _, c := range tests {
		if !c.isDeep() && !r.holds(n, c, p) {
			return false
		}
	}
	return true
}

// branch returns the first branch of a choice that p passes, or -1.
func (r *Reader) branch(n *node, choice *clause, p *repo.Primitive) int {
	for i, tests := range choice.branches {
		if r.passes(n, tests, p) {
			return i
		}
	}
	return -1
}

// takes reports whether p, of n's set, takes some branches.
func (r *Reader) takes(n *node, guards []guard, p *repo.Primitive) bool {
	for _, g := range guards {
		if p == nil || r.branch(n, g.choice, p) != g.branch {
			return false
		}
	}
	return true
}

// satisfies reports whether a primitive's set for a subtemplate has a size that
// it allows.
func (r *Reader) satisfies(sub *node, parent *repo.Primitive) bool {
	if sub.least == 0 && sub.most == unlimited {
		return true
	}
	if sub.attachment == referrer {
		return r.admits(sub, parent)
	}
	// Many point to the same target, and nested templates would multiply the work.
	st, id := r.stateOf(sub), parent.Links[sub.linkage]
	verdict, known := st.verdicts[id]
	if !known {
		verdict = r.admits(sub, parent)
		remember(&st.verdicts, id, verdict)
	}
	return verdict
}

func (r *Reader) holds(n *node, c *clause, p *repo.Primitive) bool {
	switch c.word {
	case wordLeft, wordRight, wordScope, wordTypeGUID:
		return r.names(n, c, p.Links[c.word])
	case wordType:
		return r.names(n, c, p.Links[repo.Type])
	case wordGUID, wordPath:
		return r.names(n, c, p.ID)
	case wordPrevious:
		return r.names(n, c, p.Previous)
	case wordNext:
		return r.names(n, c, r.next(p.ID))
	case wordName:
		return r.describes(n, c, p.Name) && (!n.exactInTree || p.Name == c.texts[0] || !r.inTree(p))
	case wordValue:
		return r.describes(n, c, p.Value)
	case wordLink:
		b := r.bind(n, c)
		return p.Datatype == b.datatype && p.Value == b.link
	case wordDatatype:
		return int64(p.Datatype) == c.number
	case wordLive:
		return c.number == flagOther || p.Live == (c.number == flagTrue)
	case wordArchival:
		return c.number == flagOther || p.Archival == (c.number == flagTrue)
	case wordTimestamp:
		return c.op.accepts(cmp.Compare(int64(p.Timestamp), c.number))
	case wordOldest:
		return c.op.accepts(cmp.Compare(int64(p.Generation), c.number))
	case wordNewest:
		return c.op == greater|equal && c.number == 0 || c.op.accepts(cmp.Compare(r.newerVersions(p, c.number > 0), c.number))
	case wordDateline:
		clock, applies := c.dateline.Clock(r.view.Database())
		return !applies || repo.Clock(p.ID) > clock == (c.op == greater)
	}
	return false
}

// names reports whether a clause about GUIDs holds for an ID, which may be zero.
func (r *Reader) names(n *node, c *clause, id repo.ID) bool {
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

// newerVersions counts the versions after p, or unless exact, only up to one. A
// node under a deleted branch has its tombstone, even if that is yet to be written.
func (r *Reader) newerVersions(p *repo.Primitive, exact bool) int64 {
	if next := r.next(p.ID); next != 0 && exact {
		return int64(r.primitive(r.newest(next)).Generation - p.Generation)
	} else if next != 0 {
		return 1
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

// describes reports whether a clause about strings holds for t. With = and ~=
// one operand must agree, and with the other operators all.
func (r *Reader) describes(n *node, c *clause, t repo.Text) bool {
	if c.op == equal || c.op == similar {
		for i, operand := range c.texts {
			if operand.Valid == t.Valid && (!t.Valid || r.agrees(n, c, i, t.String)) {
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

func (r *Reader) agrees(n *node, c *clause, operand int, s string) bool {
	want, comparator := c.texts[operand].String, n.comparatorOf(c)
	switch {
	case c.op == similar:
		return r.bind(n, c).patterns[operand].Matches(s)
	case comparator != collate.Default || n.byGUID:
		return comparator.Equal(s, want)
	case c.word == wordName:
		return len(s) == len(want) && collate.Case.Equal(s, want)
	}
	return collate.SameValue(s, want)
}
