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
	target                // the parent points to it
	referrer              // it points to the parent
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
	guards     []guard // the branches of the parent that it lies in
	subs       []*node

	// tests are the clauses that each primitive must pass, likely sources first.
	tests           []*clause
	valueComparator collate.Comparator
	// byGUID says that the primitives are named, so that = is not a look-up.
	byGUID bool
	// exactInTree compares the names of tree nodes byte by byte.
	exactInTree bool

	// least counts from the start of the page, unless it was stated.
	least, most                 int64
	leastStated                 bool
	start, pageSize, countLimit int64
	cursor                      *cursor

	sortClause      *clause
	sortComparators []collate.Comparator
	comparator      collate.Comparator
	order           []sortKey

	result       *pattern
	needs        needs // of the result
	usesContents bool

	state *state
}

// A guard is one branch of a choice.
type guard struct {
	choice *clause
	branch int
}

// mandatory reports whether a primitive's set for n has a member whenever the
// primitive matches.
func (n *node) mandatory() bool { return n.least > 0 && n.cursor == nil }

// within reports whether n is outer or lies inside it.
func (n *node) within(outer *node) bool {
	for n != nil && n != outer {
		n = n.parent
	}
	return n != nil
}

// lookup returns a template that finds the first live, newest primitive that
// passes some tests.
func lookup(tests ...*clause) *node {
	n := &node{least: 1, most: unlimited, pageSize: 1, countLimit: unlimited, exactInTree: true}
	for _, c := range tests {
		if c.word == wordSub {
			c.sub.parent = n
		}
	}
	n.setTests(tests)
	return n
}

var (
	isLive      = &clause{word: wordLive, op: equal, number: flagTrue}
	isNewest    = &clause{word: wordNewest, op: equal}
	isNotNewest = &clause{word: wordNewest, op: greater}

	// These two lift the defaults.
	anyLiveness = &clause{word: wordLive, op: equal, number: flagOther}
	anyVersion  = &clause{word: wordNewest, op: greater | equal}
)

// setTests adds the defaults that tests do not override.
func (n *node) setTests(tests []*clause) {
	live, generation := isLive, isNewest
	for _, c := range tests {
		switch {
		case c.word == wordLive:
			live = nil
		case c.word == wordNewest || c.word == wordOldest || c.word == wordPrevious && c.absent && c.op != unequal:
			generation = nil
		case c.word == wordNext && generation != nil && (c.op == unequal || !c.absent):
			generation = isNotNewest
		case c.word == wordNext && len(c.guids) > 0:
			generation = nil
		case c.word == wordGUID && c.op != unequal:
			n.byGUID = true
		}
	}
	for _, c := range [...]*clause{live, generation} {
		if c != nil {
			tests = append(tests, c)
		}
	}
	n.tests = byPromise(tests)
}

// promise ranks the tests by how few primitives they usually admit.
var promise = map[word]int{
	wordFalse: -9, wordGUID: -8, wordPath: -8, wordPrevious: -8, wordNext: -8, wordLeft: -7, wordRight: -7,
	wordValue: -6, wordLink: -6, wordChoice: -5, wordSub: -4, wordName: -3, wordType: -2, wordTypeGUID: -2,
	wordScope: -2, wordTimestamp: -1,
}

func byPromise(tests []*clause) []*clause {
	slices.SortStableFunc(tests, func(a, b *clause) int { return promise[a.word] - promise[b.word] })
	return tests
}

// attach settles how the subtemplates of n are linked to it.
func (n *node) attach(l *protocol.Lexer) {
	var arrow *clause
	n.walk(n.clauses, nil, func(c *clause, guards []guard) {
		switch {
		case c.word == wordSub:
			c.sub.parent, c.sub.guards, n.subs = n, guards, append(n.subs, c.sub)
		case c.word == wordArrow && arrow != nil:
			l.Fail(protocol.Semantics, c.token, "a template has at most one bare arrow")
		case c.word == wordArrow:
			arrow = c
		case c.word == wordAttach && (n.parent == nil || len(guards) > 0):
			l.Fail(protocol.Semantics, c.token, "this links a template to the one around it, so it cannot be outermost or in an alternative")
		case c.word == wordAttach && n.attachment != unattached:
			l.Fail(protocol.Semantics, c.token, "a template has only one link to the one around it")
		case c.word == wordAttach:
			n.attachment = referrer
			n.linkage = repo.Linkage(c.number)
		}
	})
	if n.attachment == unattached && arrow != nil && n.parent != nil {
		n.attachment = referrer
		n.linkage = repo.Left + repo.Right - repo.Linkage(arrow.number)
	}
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
		if len(sub.guards) == 0 {
			arrow = nil
		}
	}
}

// walk visits clauses and those in their alternatives, as they were written.
func (n *node) walk(clauses []*clause, guards []guard, visit func(*clause, []guard)) {
	for _, c := range clauses {
		visit(c, guards)
		for i, branch := range c.branches {
			n.walk(branch, append(slices.Clip(guards), guard{c, i}), visit)
		}
	}
}

var repeatable = setOf(wordName, wordValue, wordType, wordGUID, wordPrevious, wordNext, wordLeft, wordRight, wordScope,
	wordTypeGUID, wordTimestamp, wordDateline, wordNewest, wordOldest, wordCount, wordSub, wordChoice, wordVariable,
	wordTrue, wordFalse, wordArrow)

// note adds c's word to those of its neighbours.
func (seen *wordSet) note(l *protocol.Lexer, c *clause) {
	if seen.has(c.word) && !repeatable.has(c.word) {
		l.Fail(protocol.Semantics, c.token, "the template has this clause already")
	}
	*seen |= setOf(c.word)
}

// setComparators takes the comparators from n's clauses.
func (n *node) setComparators() {
	overridden := false
	for _, c := range n.clauses {
		switch c.word {
		case wordComparator:
			n.comparator = c.comparators[0]
		case wordValueComparator:
			n.valueComparator = c.comparators[0]
			overridden = true
		case wordSortComparator:
			n.sortComparators = c.comparators
		}
	}
	if !overridden {
		n.valueComparator = n.comparator
	}
}
