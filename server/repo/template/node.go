package template

import (
	"math"
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// An attachment says how a template's primitives are linked to its parent's.
type attachment uint8

const (
	unattached attachment = iota
	target                // the parent points to the template's primitive
	referrer              // the template's primitives point to the parent
)

const (
	defaultPageSize = 1024
	maxPageSize     = 65536
	unlimited       = math.MaxInt64
)

// A node is one template in parentheses, which selects a set of primitives.
type node struct {
	token   protocol.Token
	source  string
	clauses []*clause

	parent     *node
	attachment attachment
	linkage    repo.Linkage
	branchPath []branchRef // the branches of the parent's choices that the template lies in
	subs       []*node

	// tests are the clauses that each primitive must pass, the most selective first.
	tests           []*clause
	valueComparator collate.Comparator
	// byGUID says that the template selects by GUID. An = on a string then follows the
	// comparator's order, not the stricter equality of graphd's look-ups.
	byGUID bool
	// exactInTree compares the names of tree nodes byte by byte.
	exactInTree bool

	// The template succeeds if it has from minCount to maxCount matches. If minStated is
	// set, minCount includes earlier pages. Otherwise it counts from the cursor.
	minCount, maxCount int64
	minStated          bool

	start, pageSize, countLimit int64
	cursor                      *cursor

	sortClause      *clause
	sortComparators []collate.Comparator
	comparator      collate.Comparator
	order           []sortKey

	result       *pattern
	needs        needs // of the result
	usesContents bool

	state *evalState
}

// A branchRef is one branch of a choice.
type branchRef struct {
	choice *clause
	branch int
}

// mandatory reports whether a parent can match only if n has a match for it.
func (n *node) mandatory() bool { return n.minCount > 0 && n.cursor == nil }

// isInside reports whether n is outer or lies inside it.
func (n *node) isInside(outer *node) bool {
	for n != nil && n != outer {
		n = n.parent
	}
	return n != nil
}

// newLookup returns a template that finds the first live, newest primitive that passes tests.
func newLookup(tests ...*clause) *node {
	n := &node{minCount: 1, maxCount: unlimited, pageSize: 1, countLimit: unlimited, exactInTree: true}
	for _, c := range tests {
		if c.keyword == kwSub {
			c.sub.parent = n
		}
	}
	n.setTests(tests)
	return n
}

var (
	isLive      = &clause{keyword: kwLive, op: equal, number: flagTrue}
	isNewest    = &clause{keyword: kwNewest, op: equal}
	isNotNewest = &clause{keyword: kwNewest, op: greater}

	// These two tests pass every primitive, and so switch off the defaults.
	anyLiveness = &clause{keyword: kwLive, op: equal, number: flagOther}
	anyVersion  = &clause{keyword: kwNewest, op: greater | equal}
)

// setTests sets n's tests, and adds the defaults live=true and newest=0 unless a test
// overrides them.
func (n *node) setTests(tests []*clause) {
	live, generation := isLive, isNewest
	for _, c := range tests {
		switch {
		case c.keyword == kwLive:
			live = nil
		case c.keyword == kwNewest || c.keyword == kwOldest || c.keyword == kwPrevious && c.absent && c.op != unequal:
			generation = nil
		case c.keyword == kwNext && generation != nil && (c.op == unequal || !c.absent):
			generation = isNotNewest
		case c.keyword == kwNext && len(c.guids) > 0:
			generation = nil
		case c.keyword == kwGUID && c.op != unequal:
			n.byGUID = true
		}
	}
	for _, c := range [...]*clause{live, generation} {
		if c != nil {
			tests = append(tests, c)
		}
	}
	n.tests = sortBySelectivity(tests)
}

// selectivityRank ranks the tests by how few primitives they usually admit.
var selectivityRank = map[keyword]int{
	kwFalse: -9, kwGUID: -8, kwPath: -8, kwPrevious: -8, kwNext: -8, kwLeft: -7, kwRight: -7,
	kwValue: -6, kwLink: -6, kwChoice: -5, kwSub: -4, kwName: -3, kwType: -2, kwTypeGUID: -2,
	kwScope: -2, kwTimestamp: -1,
}

func sortBySelectivity(tests []*clause) []*clause {
	slices.SortStableFunc(tests, func(a, b *clause) int { return selectivityRank[a.keyword] - selectivityRank[b.keyword] })
	return tests
}

// attach works out how n is linked to its parent, and how its subtemplates are linked to n.
func (n *node) attach(l *protocol.Lexer) {
	var arrow *clause
	n.walk(n.clauses, nil, func(c *clause, branchPath []branchRef) {
		switch {
		case c.keyword == kwSub:
			c.sub.parent = n
			c.sub.branchPath = branchPath
			n.subs = append(n.subs, c.sub)
		case c.keyword == kwArrow && arrow != nil:
			l.Fail(protocol.Semantics, c.token, "a template has at most one bare arrow")
		case c.keyword == kwArrow:
			arrow = c
		case c.keyword == kwAttach && (n.parent == nil || len(branchPath) > 0):
			l.Fail(protocol.Semantics, c.token, "this links a template to the one around it, so it cannot be outermost or in an alternative")
		case c.keyword == kwAttach && n.attachment != unattached:
			l.Fail(protocol.Semantics, c.token, "a template has only one link to the one around it")
		case c.keyword == kwAttach:
			n.attachment = referrer
			n.linkage = repo.Linkage(c.number)
		}
	})
	// If nothing else links n to its parent, a bare arrow does: (-> ...) is (<-left ...).
	if n.attachment == unattached && arrow != nil && n.parent != nil {
		n.attachment = referrer
		n.linkage = repo.Left + repo.Right - repo.Linkage(arrow.number)
	}
	// A bare arrow also links the subtemplates that have no link of their own, up to the
	// first that is outside any choice: -> (...) is right->(...).
	for _, sub := range n.subs {
		sub.attach(l)
		if sub.attachment != unattached {
			continue
		}
		if arrow == nil {
			l.Fail(protocol.Semantics, sub.token, "the template is not linked to the one around it; use left->(...) or (<-left ...)")
		}
		sub.attachment = target
		sub.linkage = repo.Linkage(arrow.number)
		if len(sub.branchPath) == 0 {
			arrow = nil
		}
	}
}

// walk visits clauses and those in their alternatives, as they were written.
func (n *node) walk(clauses []*clause, branchPath []branchRef, visit func(*clause, []branchRef)) {
	for _, c := range clauses {
		visit(c, branchPath)
		for i, branch := range c.branches {
			n.walk(branch, append(slices.Clip(branchPath), branchRef{c, i}), visit)
		}
	}
}

var repeatable = keywordsOf(kwName, kwValue, kwType, kwGUID, kwPrevious, kwNext, kwLeft, kwRight, kwScope,
	kwTypeGUID, kwTimestamp, kwDateline, kwNewest, kwOldest, kwCount, kwSub, kwChoice, kwVariable,
	kwTrue, kwFalse, kwArrow)

// addOnce adds c's keyword to the set, and fails if it is there and may not be repeated.
func (seen *keywordSet) addOnce(l *protocol.Lexer, c *clause) {
	if seen.has(c.keyword) && !repeatable.has(c.keyword) {
		l.Fail(protocol.Semantics, c.token, "the template has this clause already")
	}
	*seen |= keywordsOf(c.keyword)
}

// setComparators takes the comparators from n's clauses.
func (n *node) setComparators() {
	overridden := false
	for _, c := range n.clauses {
		switch c.keyword {
		case kwComparator:
			n.comparator = c.comparators[0]
		case kwValueComparator:
			n.valueComparator = c.comparators[0]
			overridden = true
		case kwSortComparator:
			n.sortComparators = c.comparators
		}
	}
	if !overridden {
		n.valueComparator = n.comparator
	}
}
