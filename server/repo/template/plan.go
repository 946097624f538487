package template

import (
	"fmt"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// The planner
//
// The planner keeps no statistics. It learns which index is the most selective by trying
// them all with a small budget, and raising the budget until one is good enough.
//
// An index answers a search with candidates: IDs that include all matches, and usually
// some others. The collector reads each candidate and runs all of the template's tests on
// it, so the choice of index affects the cost of a read and never its result.
//
// Reader.fill works in rounds, with a limit of 64 candidates, then 512, and so on. In each
// round bestCandidates asks the index of each test for at most that many. An answer is one of:
//
//   - Complete. The index ran out within the limit. Complete answers are intersected, and
//     the round is the last.
//   - Partial. The index has more, but its first IDs cover a leading part of the log. If
//     no answer is complete, the one that covers most wins. A scan of the log competes as
//     a partial answer too. The round is the last if these candidates fill the page.
//   - Empty. The test has no index, or a range of terms had too many IDs, which are then
//     in no useful order.
//
// A sorted read cannot use a partial answer, because its first rows may be anywhere in
// the log. It walks the index of its first sort key instead: see sortedCandidates.
//
// A choice is the union of its branches. A mandatory subtemplate counts as one more index:
// join searches by the subtemplate's own tests and, if that answer is complete, follows
// the links back to the parents. A join therefore starts from whichever side is small.
//
// Each round starts afresh, but the limits grow geometrically, so all earlier rounds
// together cost less than the last may. The cost of a read is thus within a constant
// factor of what its best index would need.

// fewCandidates is a number of candidates that is cheaper to read than to narrow down further.
const fewCandidates = 32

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

// bestCandidates asks the index of each test in turn. It returns the intersection of the
// complete answers or, if there are none, the answer that covers most of the range.
func (r *Reader) bestCandidates(n *node, tests []*clause, s search) (best candidates) {
	var ranged keywordSet
	for _, c := range tests {
		if best.complete && len(best.ids) <= fewCandidates {
			break
		}
		// The first range clause of a field is searched with the bounds of all of them.
		if c.op.isRange() || c.keyword == kwTimestamp && c.op == equal {
			if ranged.has(c.keyword) {
				continue
			}
			ranged |= keywordsOf(c.keyword)
		}
		// Once there is a complete answer, another index may cost no more than reading
		// those candidates would.
		if best.complete && c.isDeep() {
			s.limit = len(best.ids) / 2
		} else if best.complete {
			s.limit = 4 * len(best.ids)
		}
		best.combine(r.indexCandidates(n, tests, c, s), s)
	}
	return best
}

// combine improves c with another answer to the same search.
func (c *candidates) combine(other candidates, s search) {
	switch {
	case other.complete && c.complete:
		c.intersect(other, s)
	case other.complete || !c.complete && other.covered > c.covered:
		*c = other
	}
}

// indexCandidates returns the candidates for c, which is one of tests. If c has no index,
// the answer is empty.
func (r *Reader) indexCandidates(n *node, tests []*clause, c *clause, s search) (found candidates) {
	source := c.token.Keyword()
	switch {
	case c.keyword == kwFalse:
		found = s.fromIDs(nil)
	case c.keyword == kwSub:
		return r.join(c.sub, s)
	case c.keyword == kwChoice:
		return s.union(len(c.branches), func(i int) candidates { return r.bestCandidates(n, c.branches[i], s) })
	case c.op == unequal:
	case c.keyword == kwLive && c.number == flagFalse:
		found = r.withAnyTerm(s, term.Tombstone)
	case c.keyword == kwLink:
		found = r.withAnyTerm(s, term.Value.Text(r.bind(n, c).link.String))
	case c.keyword == kwValue && c.op.isRange() && n.valueComparator == collate.Octet:
		// No index has this order, but the Folded index keeps values with one prefix together.
		if start := commonPrefix(tests); start != "" {
			found = r.inSpans(s, term.Folded.Text(start).PrefixSpan())
			source = "value prefix"
		}
	case c.keyword == kwTimestamp || c.keyword == kwValue && c.op.isRange():
		if b, indexed := r.boundsOf(n, tests, c.keyword, n.comparatorOf(c)); indexed {
			found = r.inSpans(s, b.spans()...)
			source += " range"
		}
	case c.keyword == kwValue && c.op == similar:
		return s.union(len(c.texts), func(i int) candidates { return r.patternCandidates(n, c, i, s) })
	case c.keyword == kwName || c.keyword == kwValue:
		found = r.withAnyTerm(s, n.termsOf(c)...)
	case c.keyword == kwType:
		found = r.linkedTo(s, repo.Type, r.bind(n, c).ids)
		source = "type"
	case c.keyword <= kwNext || c.keyword == kwPath:
		found = r.guidCandidates(n, c, s)
	}
	found.plan.source = source
	return found
}

// termsOf returns the term of each operand of name= or value=.
func (n *node) termsOf(c *clause) []term.Term {
	terms := make([]term.Term, len(c.texts))
	for i, t := range c.texts {
		kind := term.Value
		if c.keyword == kwName {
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

// patternCandidates returns the candidates for one operand of ~=.
func (r *Reader) patternCandidates(n *node, c *clause, operand int, s search) (best candidates) {
	pt := r.bind(n, c).patterns[operand]
	if !c.texts[operand].Valid {
		best = r.withAnyTerm(s, term.Value.Null())
		best.plan.source = "value"
	} else if start := pt.Prefix(); start != "" {
		best = r.inSpans(s, term.Folded.Text(start).PrefixSpan())
		best.plan.source = "value prefix"
	}
	for _, required := range pt.RequiredWords() {
		// A value whose words are not indexed may match any pattern.
		t := term.Word.Text(required.Word)
		var found candidates
		if required.Whole {
			found = r.withAnyTerm(s, t, term.UnindexedWords)
			found.plan.source = "word"
		} else {
			found = r.inSpans(s, t.PrefixSpan(), term.UnindexedWords.Only())
			found.plan.source = "word prefix"
		}
		best.combine(found, s)
	}
	return best
}

// guidCandidates returns the candidates for a clause about GUIDs.
func (r *Reader) guidCandidates(n *node, c *clause, s search) candidates {
	b := r.bind(n, c)
	if b.has(0) {
		return candidates{}
	}
	var ids []repo.ID
	for _, id := range b.ids {
		switch {
		case c.op == similar && c.keyword == kwGUID && n.wantsNewest():
			ids = append(ids, r.newest(id))
		case c.op == similar:
			versions := r.withAnyTerm(search{repo.Range{Last: repo.ID(r.view.Clock())}, s.limit}, term.Lineage.ID(uint64(id)))
			ids = append(append(ids, id), versions.ids...)
			if !versions.complete {
				return candidates{}
			}
		case c.keyword == kwPrevious:
			ids = append(ids, r.next(id))
		case c.keyword == kwNext:
			ids = append(ids, r.primitive(id).Previous)
		default:
			ids = append(ids, id)
		}
	}
	if c.keyword.isLinkage() {
		return r.linkedTo(s, repo.Linkage(c.keyword), ids)
	}
	return s.fromIDs(ids)
}

// wantsNewest reports whether only the newest version of a lineage can match n.
func (n *node) wantsNewest() bool {
	for _, c := range n.tests {
		if c.keyword == kwNewest && c.number == 0 && c.op&greater == 0 {
			return true
		}
	}
	return false
}

// linkedTo returns the primitives whose link l points to any of the targets. A missing
// link is not indexed, so the answer is empty if a target is zero.
func (r *Reader) linkedTo(s search, l repo.Linkage, targets []repo.ID) candidates {
	terms := make([]term.Term, len(targets))
	for i, id := range targets {
		if id == 0 {
			return candidates{}
		}
		terms[i] = (term.Link + term.Kind(l)).ID(uint64(id))
	}
	return r.withAnyTerm(s, terms...)
}

// join finds a subtemplate's candidates by its own tests, and returns their parents. The
// answer is empty unless the subtemplate is mandatory and its candidates are complete.
func (r *Reader) join(sub *node, s search) (found candidates) {
	if !sub.mandatory() {
		return found
	}
	own := search{r.rangeOf(sub), s.limit}
	own.Descending = false
	members := r.bestCandidates(sub, sub.tests, own)
	if !members.complete {
		return found
	}
	// ids are the parents if sub points to them, and otherwise what the parents point to.
	ids := make([]repo.ID, 0, len(members.ids))
	joined := make([]joinPair, 0, len(members.ids))
	p := r.acquirePrimitive()
	for _, id := range members.ids {
		r.get(id, p)
		if !r.passesShallow(sub, sub.tests, p) {
			continue
		}
		if sub.attachment == referrer {
			joined = append(joined, joinPair{p.Links[sub.linkage], id})
			id = p.Links[sub.linkage]
		}
		ids = append(ids, id)
	}
	r.releasePrimitive(p)
	if sub.attachment == referrer {
		r.stateOf(sub).cacheJoin(joined)
		found = s.fromIDs(ids)
		found.plan.source = "join <-" + sub.linkage.String()
	} else {
		found = r.linkedTo(s, sub.linkage, ids)
		found.plan.source = "join " + sub.linkage.String() + "->"
	}
	found.plan.parts = []plan{members.plan}
	return found
}

// rangeOf returns the part of the log that n's datelines and cursor allow.
func (r *Reader) rangeOf(n *node) repo.Range {
	within := repo.Range{First: 1, Last: repo.ID(r.view.Clock())}
	for _, c := range n.tests {
		if c.keyword != kwDateline {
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
		within.Last = min(within.Last, at.maxID)
		if serial && within.Descending {
			within.Last = min(within.Last, max(at.last, 1)-1)
		} else if serial {
			within.First = max(within.First, at.last+1)
		}
	}
	return within
}

// inSerialOrder reports whether n's rows are in the order of the log, or its reverse.
func (n *node) inSerialOrder() bool { return len(n.order) == 0 || n.order[0].pattern.keyword == kwGUID }
