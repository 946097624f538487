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
		c.compileSelection(root)
		c.resolveVariables(root)
		c.compileOutput(root, true)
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
	testKeywords = keywordsOf(kwLeft, kwRight, kwScope, kwTypeGUID, kwGUID, kwPrevious, kwNext, kwName, kwValue,
		kwType, kwDatatype, kwLive, kwArchival, kwTimestamp, kwNewest, kwOldest, kwDateline, kwPath,
		kwLink, kwFalse, kwSub, kwChoice)
	// These clauses apply to the whole set, so no branch of a choice may have them.
	neverInBranch = keywordsOf(kwResult, kwSort, kwCursor, kwCountLimit, kwResultPageSize, kwPageSize)
	// These apply to the whole set too, but the last branch may have them, to no effect.
	ignoredInLastBranch = keywordsOf(kwCount, kwStart, kwComparator, kwValueComparator, kwSortComparator)
)

// compileSelection works out which primitives n and its subtemplates select.
func (c *compiler) compileSelection(n *node) {
	n.setComparators()
	n.walk(n.clauses, nil, func(cl *clause, branchPath []branchRef) {
		if cl.keyword == kwVariable {
			c.assign(n, cl, branchPath)
		}
		if cl.op == similar && cl.keyword == kwValue {
			c.checkMatchable(cl, n.valueComparator)
		}
		if len(branchPath) > 0 {
			c.checkInBranch(cl, branchPath[len(branchPath)-1])
		}
	})
	n.setTests(c.extractTests(n.clauses))
	c.compilePaging(n)
	for _, sub := range n.subs {
		c.compileSelection(sub)
	}
}

// checkMatchable refuses ~= under the comparators that have no patterns.
func (c *compiler) checkMatchable(cl *clause, comparator collate.Comparator) {
	const message = "~= works with the default, octet and datetime comparators"
	switch comparator {
	case collate.Case:
		c.Fail(protocol.Syntax, cl.token, message)
	case collate.Number:
		c.Fail(protocol.Semantics, cl.token, message)
	}
}

// checkInBranch refuses a clause that may not be in a branch of a choice.
func (c *compiler) checkInBranch(cl *clause, in branchRef) {
	isLast := in.branch == len(in.choice.branches)-1
	label := protocol.Semantics
	if isLast && cl.keyword == kwPageSize {
		label = protocol.Semantic
	}
	if neverInBranch.has(cl.keyword) || ignoredInLastBranch.has(cl.keyword) && !isLast {
		c.Fail(label, cl.token, "this applies to the whole template, so it cannot be in an alternative")
	}
}

// extractTests returns the clauses that test a primitive. It also reduces each branch of
// a choice to its tests.
func (c *compiler) extractTests(clauses []*clause) []*clause {
	var seen keywordSet
	tests := make([]*clause, 0, len(clauses)+2)
	for _, cl := range clauses {
		seen.addOnce(c.Lexer, cl)
		if testKeywords.has(cl.keyword) {
			tests = append(tests, cl)
		}
		for i, branch := range cl.branches {
			cl.branches[i] = sortBySelectivity(c.extractTests(branch))
		}
	}
	return tests
}

// compilePaging applies the clauses about the whole set: its count, page, cursor, sort
// and result.
func (c *compiler) compilePaging(n *node) {
	n.maxCount = unlimited
	var cursorClause, comparators *clause
	pageSize, resultPageSize, countLimit := int64(unlimited), int64(-1), int64(-1)
	for _, cl := range n.clauses {
		switch cl.keyword {
		case kwCount:
			n.limitCount(cl.op, cl.number)
		case kwStart:
			n.start = min(cl.number, maxStart)
		case kwPageSize:
			pageSize = cl.number
		case kwResultPageSize:
			resultPageSize = cl.number
		case kwCountLimit:
			countLimit = cl.number
		case kwCursor:
			cursorClause = cl
		case kwSort:
			n.sortClause = cl
		case kwResult:
			n.result = cl.pattern
		case kwSortComparator:
			comparators = cl
		}
	}
	if n.sortClause == nil && len(n.sortComparators) > 0 {
		c.Fail(protocol.Semantics, comparators.token, "the template has no sort for these comparators")
	}
	n.setPageLimits(pageSize, resultPageSize, countLimit)
	if !n.minStated {
		n.minCount = n.start + 1
	}
	if cursorClause != nil && cursorClause.texts[0].Valid {
		n.cursor = c.parseCursor(n, cursorClause)
	}
}

// setPageLimits sets how many rows n returns and how far it counts. A pageSize that was
// not given is unlimited, and the other two are then negative. pagesize only supplies the
// defaults of resultpagesize and countlimit.
func (n *node) setPageLimits(pageSize, resultPageSize, countLimit int64) {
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
}

// maxStart is larger than any repository, and small enough that sums cannot overflow.
const maxStart = 1 << 40

// limitCount narrows the number of matches with which n succeeds.
func (n *node) limitCount(op operator, count int64) {
	exclusive := int64(0)
	if op&equal == 0 {
		exclusive = 1
	}
	if op&less == 0 {
		n.minCount = max(n.minCount, count+exclusive)
		n.minStated = true
	}
	if op&greater == 0 {
		n.maxCount = min(n.maxCount, count-exclusive)
		n.minStated = n.minStated || n.maxCount == 0
	}
}
