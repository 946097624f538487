package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// Read is a read template.
type Read struct{ root *node }

// ParseRead reads a template from l.
func ParseRead(l *protocol.Lexer) (r *Read, err error) {
	err = protocol.Catch(func() {
		root := (&parser{Lexer: l}).template(l.Expect("("))
		root.attach(l)
		c := compiler{Lexer: l}
		c.selection(root)
		c.variables(root)
		c.output(root, true)
		r = &Read{root}
	})
	return r, err
}

// A compiler checks what the clauses of a read mean together.
type compiler struct {
	*protocol.Lexer
	assignments []*assignment
	uses        int
}

var (
	testWords = setOf(wordLeft, wordRight, wordScope, wordTypeGUID, wordGUID, wordPrevious, wordNext, wordName, wordValue,
		wordType, wordDatatype, wordLive, wordArchival, wordTimestamp, wordNewest, wordOldest, wordDateline, wordPath,
		wordLink, wordFalse, wordSub, wordChoice)
	// These speak of the whole set, so no branch may have them; the last may have the second lot, to no effect.
	neverInBranch  = setOf(wordResult, wordSort, wordCursor, wordCountLimit, wordResultPageSize, wordPageSize)
	ignoredIfFinal = setOf(wordCount, wordStart, wordComparator, wordValueComparator, wordSortComparator)
)

// selection works out which primitives n and its subtemplates select.
func (c *compiler) selection(n *node) {
	n.setComparators()
	n.walk(n.clauses, nil, func(cl *clause, guards []guard) {
		if cl.word == wordVariable {
			c.assign(n, cl, guards)
		}
		if cl.op == similar && cl.word == wordValue {
			c.checkMatchable(cl, n.valueComparator)
		}
		if len(guards) > 0 {
			c.checkInBranch(cl, guards[len(guards)-1])
		}
	})
	n.setTests(c.tests(n.clauses))
	c.paging(n)
	for _, sub := range n.subs {
		c.selection(sub)
	}
}

func (c *compiler) checkMatchable(cl *clause, comparator collate.Comparator) {
	label, refused := map[collate.Comparator]protocol.Label{collate.Case: protocol.Syntax, collate.Number: protocol.Semantics}[comparator]
	if refused {
		c.Fail(label, cl.token, "~= works with the default, octet and datetime comparators")
	}
}

func (c *compiler) checkInBranch(cl *clause, g guard) {
	label, final := protocol.Semantics, g.branch == len(g.choice.branches)-1
	if final && cl.word == wordPageSize {
		label = protocol.Semantic
	}
	if neverInBranch.has(cl.word) || ignoredIfFinal.has(cl.word) && !final {
		c.Fail(label, cl.token, "this applies to the whole template, so it cannot be in an alternative")
	}
}

// tests returns the tests among clauses, and leaves only those in their branches.
func (c *compiler) tests(clauses []*clause) []*clause {
	var seen wordSet
	tests := make([]*clause, 0, len(clauses)+2)
	for _, cl := range clauses {
		seen.note(c.Lexer, cl)
		if testWords.has(cl.word) {
			tests = append(tests, cl)
		}
		for i, branch := range cl.branches {
			cl.branches[i] = byPromise(c.tests(branch))
		}
	}
	return tests
}

func (c *compiler) paging(n *node) {
	n.most = unlimited
	var position, comparators *clause
	pageSize, resultPageSize, countLimit := int64(unlimited), int64(-1), int64(-1)
	for _, cl := range n.clauses {
		switch cl.word {
		case wordCount:
			n.bound(cl.op, cl.number)
		case wordStart:
			n.start = min(cl.number, maxStart)
		case wordPageSize:
			pageSize = cl.number
		case wordResultPageSize:
			resultPageSize = cl.number
		case wordCountLimit:
			countLimit = cl.number
		case wordCursor:
			position = cl
		case wordSort:
			n.sortClause = cl
		case wordResult:
			n.result = cl.pattern
		case wordSortComparator:
			comparators = cl
		}
	}
	if n.sortClause == nil && len(n.sortComparators) > 0 {
		c.Fail(protocol.Semantics, comparators.token, "the template has no sort for these comparators")
	}
	// pagesize only supplies the defaults of the other two.
	n.pageSize = defaultPageSize
	n.countLimit = unlimited
	if pageSize != unlimited {
		n.pageSize = pageSize
		n.countLimit = n.start + pageSize
	}
	if resultPageSize >= 0 {
		n.pageSize = resultPageSize
	}
	n.pageSize = min(n.pageSize, maxPageSize)
	if countLimit >= 0 {
		n.countLimit = countLimit
	}
	if !n.leastStated {
		n.least = n.start + 1
	}
	if position != nil && position.texts[0].Valid {
		n.cursor = c.cursor(n, position)
	}
}

// maxStart is beyond any repository, and safe to add to.
const maxStart = 1 << 40

// bound narrows the number of matches with which n succeeds.
func (n *node) bound(op operator, count int64) {
	exclusive := int64(0)
	if op&equal == 0 {
		exclusive = 1
	}
	if op&less == 0 {
		n.least = max(n.least, count+exclusive)
		n.leastStated = true
	}
	if op&greater == 0 {
		n.most = min(n.most, count-exclusive)
		n.leastStated = n.leastStated || n.most == 0
	}
}
