package template

import (
	"fmt"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// few is a number of candidates that it is cheaper to read than to narrow down.
const few = 32

// A plan says where candidates came from.
type plan struct {
	source string
	parts  []plan
}

func (p plan) String() string {
	if len(p.parts) == 0 {
		return p.source
	}
	parts := make([]string, len(p.parts))
	for i, part := range p.parts {
		parts[i] = part.String()
	}
	return fmt.Sprintf("%s(%s)", p.source, strings.Join(parts, ", "))
}

// narrowest asks the index of each test in turn. It returns the intersection of
// those that are small enough, or else the one that reaches furthest. Best is
// what is known already.
func (r *Reader) narrowest(n *node, tests []*clause, s search, best candidates) candidates {
	var ranged wordSet
	for _, c := range tests {
		if best.complete && len(best.ids) <= few {
			break
		}
		// One span serves all the ranges of a field.
		if c.op.isRange() || c.word == wordTimestamp && c.op == equal {
			if ranged.has(c.word) {
				continue
			}
			ranged |= setOf(c.word)
		}
		// Another index is worth less work than reading the candidates would be.
		if best.complete && c.isDeep() {
			s.limit = len(best.ids) / 2
		} else if best.complete {
			s.limit = 4 * len(best.ids)
		}
		switch found := r.index(n, tests, c, s); {
		case found.complete && best.complete:
			best.intersect(found, s)
		case found.complete || !best.complete && found.reach > best.reach:
			best = found
		}
	}
	return best
}

// index returns the candidates for one of some tests. They are neither complete
// nor reach anywhere if it has no index.
func (r *Reader) index(n *node, tests []*clause, c *clause, s search) (found candidates) {
	source := c.token.Keyword()
	switch {
	case c.word == wordFalse:
		found = s.listed(nil)
	case c.word == wordSub:
		return r.join(c.sub, s)
	case c.word == wordChoice:
		return s.union(len(c.branches), func(i int) candidates { return r.narrowest(n, c.branches[i], s, candidates{}) })
	case c.op == unequal:
	case c.word == wordLive && c.number == flagFalse:
		found = r.having(s, term.Tombstone)
	case c.word == wordLink:
		found = r.having(s, term.Value.Text(r.bind(n, c).link.String))
	case c.word == wordValue && c.op.isRange() && n.valueComparator == collate.Octet:
		// No index has this order, but one has the values that start alike together.
		if start := sharedStart(tests); start != "" {
			found, source = r.spanning(s, term.Folded.Text(start).Extensions()), "value prefix"
		}
	case c.word == wordTimestamp || c.word == wordValue && c.op.isRange():
		if b, indexed := r.boundsOf(n, tests, c.word, n.comparatorOf(c)); indexed {
			found, source = r.spanning(s, b.all()...), source+" range"
		}
	case c.word == wordValue && c.op == similar:
		return s.union(len(c.texts), func(i int) candidates { return r.matching(n, c, i, s) })
	case c.word == wordName || c.word == wordValue:
		found = r.having(s, n.termsOf(c)...)
	case c.word == wordType:
		found, source = r.linkedTo(s, repo.Type, r.bind(n, c).ids), "type"
	case c.word <= wordNext || c.word == wordPath:
		found = r.named(n, c, s)
	}
	found.plan.source = source
	return found
}

func (n *node) termsOf(c *clause) []term.Term {
	terms := make([]term.Term, len(c.texts))
	for i, t := range c.texts {
		kind := term.Value
		if c.word == wordName {
			kind = term.Name
		} else if n.valueComparator == collate.Number && collate.IsNumber(t.String) {
			kind = term.Number
		}
		terms[i] = kind.Null()
		if t.Valid {
			terms[i] = kind.Text(t.String)
		}
	}
	return terms
}

// matching returns the candidates for one operand of ~=.
func (r *Reader) matching(n *node, c *clause, operand int, s search) (best candidates) {
	pt := r.bind(n, c).patterns[operand]
	if !c.texts[operand].Valid {
		best = r.having(s, term.Value.Null())
		best.plan.source = "value"
	} else if start := pt.Start(); start != "" {
		best = r.spanning(s, term.Folded.Text(start).Extensions())
		best.plan.source = "value prefix"
	}
	for _, clue := range pt.Clues() {
		var found candidates
		if t := term.Word.Text(clue.Word); clue.Whole {
			found = r.having(s, t, term.Wordy)
			found.plan.source = "word"
		} else {
			found = r.spanning(s, t.Extensions(), term.Wordy.Only())
			found.plan.source = "word prefix"
		}
		if found.complete && best.complete {
			best.intersect(found, s)
		} else if found.complete || !best.complete && found.reach > best.reach {
			best = found
		}
	}
	return best
}

// named returns the candidates for a clause about GUIDs.
func (r *Reader) named(n *node, c *clause, s search) candidates {
	b := r.bind(n, c)
	if b.has(0) {
		return candidates{}
	}
	var ids []repo.ID
	for _, id := range b.ids {
		switch {
		case c.op == similar && c.word == wordGUID && n.wantsNewest():
			ids = append(ids, r.newest(id))
		case c.op == similar:
			versions := r.having(search{repo.Range{Last: repo.ID(r.view.Clock())}, s.limit}, term.Lineage.ID(uint64(id)))
			ids = append(append(ids, id), versions.ids...)
			if !versions.complete {
				return candidates{}
			}
		case c.word == wordPrevious:
			ids = append(ids, r.next(id))
		case c.word == wordNext:
			ids = append(ids, r.primitive(id).Previous)
		default:
			ids = append(ids, id)
		}
	}
	if c.word.isLinkage() {
		return r.linkedTo(s, repo.Linkage(c.word), ids)
	}
	return s.listed(ids)
}

func (n *node) wantsNewest() bool {
	for _, c := range n.tests {
		if c.word == wordNewest && c.number == 0 && c.op&greater == 0 {
			return true
		}
	}
	return false
}

// linkedTo returns the primitives that point to any of some. Zero, which stands
// for no link, has no index.
func (r *Reader) linkedTo(s search, l repo.Linkage, targets []repo.ID) candidates {
	terms := make([]term.Term, len(targets))
	for i, id := range targets {
		if id == 0 {
			return candidates{}
		}
		terms[i] = (term.Link + term.Kind(l)).ID(uint64(id))
	}
	return r.having(s, terms...)
}

// join starts from a subtemplate's own candidates, and returns their parents.
func (r *Reader) join(sub *node, s search) (found candidates) {
	if !sub.mandatory() {
		return found
	}
	own := search{r.rangeOf(sub), s.limit}
	own.Descending = false
	members := r.narrowest(sub, sub.tests, own, candidates{})
	if !members.complete {
		return found
	}
	ids, joined := make([]repo.ID, 0, len(members.ids)), make([]referral, 0, len(members.ids))
	p := r.borrow()
	for _, id := range members.ids {
		r.get(id, p)
		if !r.passesAlone(sub, sub.tests, p) {
			continue
		}
		if sub.attachment == referrer {
			joined = append(joined, referral{p.Links[sub.linkage], id})
			id = p.Links[sub.linkage]
		}
		ids = append(ids, id)
	}
	r.giveBack(p)
	if sub.attachment == referrer {
		r.stateOf(sub).noteJoin(joined)
		found = s.listed(ids)
		found.plan.source = "join <-" + sub.linkage.String()
	} else {
		found = r.linkedTo(s, sub.linkage, ids)
		found.plan.source = "join " + sub.linkage.String() + "->"
	}
	found.plan.parts = []plan{members.plan}
	return found
}

// rangeOf returns the part of the log that n's datelines and cursor leave.
func (r *Reader) rangeOf(n *node) repo.Range {
	within := repo.Range{First: 1, Last: repo.ID(r.view.Clock())}
	for _, c := range n.tests {
		if c.word != wordDateline {
			continue
		}
		if clock, applies := c.dateline.Clock(r.view.Database()); applies && c.op == greater {
			within.First = max(within.First, repo.ID(clock)+1)
		} else if applies {
			within.Last = min(within.Last, repo.ID(clock))
		}
	}
	serial := n.inSerialOrder()
	within.Descending = serial && len(n.order) > 0 && n.order[0].descending
	if at := n.cursor; at != nil {
		within.Last = min(within.Last, at.horizon)
		if serial && within.Descending {
			within.Last = min(within.Last, max(at.last, 1)-1)
		} else if serial {
			within.First = max(within.First, at.last+1)
		}
	}
	return within
}

func (n *node) inSerialOrder() bool { return len(n.order) == 0 || n.order[0].pattern.word == wordGUID }
