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
	// These speak of the whole set, so no branch may have them; the last may have the second lot, to no effect.
	neverInBranch       = keywordsOf(kwResult, kwSort, kwCursor, kwCountLimit, kwResultPageSize, kwPageSize)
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

func (c *compiler) checkMatchable(cl *clause, comparator collate.Comparator) {
	label, refused := map[collate.Comparator]protocol.Label{collate.Case: protocol.Syntax, collate.Number: protocol.Semantics}[comparator]
	if refused {
		c.Fail(label, cl.token, "~= works with the default, octet and datetime comparators")
	}
}

func (c *compiler) checkInBranch(cl *clause, g branchRef) {
	label, final := protocol.Semantics, g.branch == len(g.choice.branches)-1
	if final && cl.keyword == kwPageSize {
		label = protocol.Semantic
	}
	if neverInBranch.has(cl.keyword) || ignoredInLastBranch.has(cl.keyword) && !final {
		c.Fail(label, cl.token, "this applies to the whole template, so it cannot be in an alternative")
	}
}

// extractTests returns the tests among clauses, and leaves only those in their branches.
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

func (c *compiler) compilePaging(n *node) {
	n.maxCount = unlimited
	var position, comparators *clause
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
			position = cl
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
	if !n.minStated {
		n.minCount = n.start + 1
	}
	if position != nil && position.texts[0].Valid {
		n.cursor = c.parseCursor(n, position)
	}
}

// maxStart is beyond any repository, and safe to add to.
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
