package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A pattern has an outer list, printed once, and an inner one for each primitive.
const maxPatternDepth = 2

// needs says what has to be known of a set.
type needs uint8

const (
	needFirst  needs = 1 << iota // the first row of the page
	needPage                     // all rows of the page
	needCount                    // the number of matches
	needCursor                   // where the next page starts
	// needProgress accepts a part of the set if a soft limit is reached.
	needProgress
)

// A shape summarizes a pattern that has been checked.
type shape struct {
	needs    needs
	isList   bool
	constant bool     // the pattern does not depend on a primitive
	contents *pattern // a use of contents inside the pattern, if there is one
}

// A sortKey is one level of a template's order.
type sortKey struct {
	pattern    *pattern
	descending bool
	comparator collate.Comparator
}

var defaultResult = func() *pattern {
	row := &pattern{keyword: kwList}
	for _, w := range []keyword{
		kwMeta, kwGUID, kwType, kwName, kwDatatype, kwValue, kwScope,
		kwLive, kwArchival, kwTimestamp, kwRight, kwLeft, kwContents,
	} {
		row.items = append(row.items, &pattern{keyword: w, linksOnly: w == kwMeta || w == kwRight || w == kwLeft})
	}
	return &pattern{keyword: kwList, items: []*pattern{row}}
}()

// compileOutput checks the result and the sort of n and its subtemplates. The argument shown
// says that n's result is evaluated: it is the reply, or the parent uses contents.
func (c *compiler) compileOutput(n *node, shown bool) {
	if n.result == nil {
		n.result = defaultResult
		n.needs = needPage
		n.usesContents = n.usesContents || shown
	} else {
		s := c.shape(n, n.result, 0) // A result is checked even if it is not shown.
		if shown {
			n.needs = s.needs
			c.useContents(n, s)
		}
	}
	if n.sortClause != nil {
		c.compileSort(n)
	}
	if len(n.order) > 0 {
		n.order[0].pushDown(n)
	}
	for _, sub := range n.subs {
		c.compileOutput(sub, n.usesContents)
	}
}

// useContents records whether a pattern of n uses contents, and checks that n has some.
func (c *compiler) useContents(n *node, s shape) {
	if s.contents != nil && len(n.subs) == 0 {
		c.Fail(protocol.Semantics, s.contents.token, "the template has no templates inside it")
	}
	n.usesContents = n.usesContents || s.contents != nil
}

// shape checks a pattern of n that lies inside depth lists.
func (c *compiler) shape(n *node, pt *pattern, depth int) shape {
	switch {
	case pt.keyword == kwList:
		return c.listShape(n, pt, depth)
	case pt.keyword == kwVariable:
		return c.variableShape(n, pt, depth)
	case pt.keyword == kwContents:
		return shape{needs: needFirst, contents: pt}
	case pt.keyword.ofPrimitive():
		return shape{needs: needFirst}
	case pt.keyword.ofSet() && depth == maxPatternDepth:
		c.Fail(protocol.Syntax, pt.token, "this is about the whole set, so it cannot be in the list for each primitive")
	}
	return shape{constant: true, needs: setNeeds[pt.keyword]}
}

var setNeeds = map[keyword]needs{
	kwCount: needCount, kwEstimateCount: needCount, kwCursor: needPage | needCursor, kwTimeout: needProgress,
}

func (c *compiler) listShape(n *node, list *pattern, depth int) shape {
	if depth == maxPatternDepth {
		c.Fail(protocol.Semantics, list.token, "lists in a pattern nest only two deep")
	}
	s := shape{isList: true}
	if depth > 0 {
		s.needs = needPage
	}
	hasInnerList := false
	for _, item := range list.items {
		part := c.shape(n, item, depth+1)
		if part.isList && hasInnerList {
			c.Fail(protocol.Syntax, item.token, "a pattern has only one list for each primitive")
		}
		hasInnerList = hasInnerList || part.isList
		s.include(part)
	}
	return s
}

func (s *shape) include(part shape) {
	s.needs |= part.needs
	if part.contents != nil {
		s.contents = part.contents
	}
}

func (c *compiler) variableShape(n *node, variable *pattern, depth int) (s shape) {
	for _, a := range variable.assignments {
		if a.node != n || len(a.branchPath) > 0 {
			s.needs |= needFirst
		}
		if a.node != n {
			c.useContents(a.node, c.assignedShape(a, 0))
			continue
		}
		part := c.assignedShape(a, depth)
		s.isList = s.isList || part.isList
		s.constant = part.constant && len(a.branchPath) == 0
		s.include(part)
	}
	return s
}

func (c *compiler) assignedShape(a *assignment, depth int) shape {
	if a.shapes[depth] == nil {
		a.shapes[depth] = new(c.shape(a.node, a.pattern, depth))
	}
	return *a.shapes[depth]
}

func (c *compiler) compileSort(n *node) {
	keys := []*pattern{n.sortClause.pattern}
	if list, _ := n.expand(keys[0]); list.keyword == kwList {
		keys = list.items
	}
	if len(n.sortComparators) > len(keys) {
		c.Fail(protocol.Semantics, n.sortClause.token, "there are more sort comparators than keys")
	}
	for i, written := range keys {
		k := sortKey{comparator: n.comparator}
		k.pattern, k.descending = n.expand(written)
		if i < len(n.sortComparators) {
			k.comparator = n.sortComparators[i]
		}
		if k.pattern.keyword == kwList {
			c.Fail(protocol.Syntax, written.token, "the keys of a sort are a flat list")
		}
		s := c.shape(n, k.pattern, 0)
		c.useContents(n, s)
		if s.constant || s.needs != needFirst {
			c.Fail(protocol.Semantics, written.token, "a key of a sort must depend on the primitive alone")
		}
		n.order = append(n.order, k)
	}
}

// pushDown applies to k, the first key of n's order, if k is a variable. A mandatory
// subtemplate that supplies the variable and has no order gets k as its order, so that a
// parent ranks by its best child.
func (k sortKey) pushDown(n *node) {
	variable := k.pattern
	for _, a := range variable.assignments {
		sub := a.node
		for sub != n && sub.parent != n {
			sub = sub.parent
		}
		if sub == n || sub.minCount == 0 || sub.sortClause != nil || sub.order != nil {
			continue
		}
		k.pattern = &pattern{keyword: kwVariable, assignments: []*assignment{a}}
		if a.node == sub {
			if s := a.shapes[0]; s.isList || s.needs != needFirst {
				continue
			}
			k.pattern, _ = sub.expand(k.pattern)
		}
		sub.order = []sortKey{k}
	}
}
