package template

import (
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// maxVariables bounds the assignments of a request, and their uses.
const maxVariables = 1024

// An assignment gives a variable the value of a pattern over one template's set.
type assignment struct {
	*clause
	node       *node
	branchPath []branchRef

	used              bool
	checking, checked bool // the state of checkAcyclic
	// shapes remembers the outcome of checking the pattern at each depth.
	shapes [maxPatternDepth + 1]*shape
}

func (c *compiler) assign(n *node, cl *clause, branchPath []branchRef) {
	if len(c.assignments) == maxVariables {
		c.Fail(protocol.TooBig, cl.token, "a request assigns at most %d variables", maxVariables)
	}
	c.assignments = append(c.assignments, &assignment{clause: cl, node: n, branchPath: branchPath})
}

// resolveVariables connects each use of a variable to its assignments.
func (c *compiler) resolveVariables(root *node) {
	for i, a := range c.assignments {
		for _, earlier := range c.assignments[:i] {
			if a.token.Text == earlier.token.Text && a.node.isInside(earlier.node) && !exclusive(earlier, a) {
				c.Fail(protocol.Syntax, a.token, "the variable is assigned already, here or in a template around this one")
			}
		}
		c.resolveUses(a.node, a.pattern)
	}
	c.resolveAllUses(root)
	for _, a := range c.assignments {
		c.checkAcyclic(a)
	}
	for _, a := range c.assignments {
		if !a.used {
			c.Fail(protocol.Syntax, a.token, "the variable is not used, here or in a template around this one")
		}
	}
}

// exclusive reports whether an assignment and one in or under its template lie
// in different branches.
func exclusive(outer, inner *assignment) bool {
	branchPath := inner.branchPath
	for n := inner.node; n != outer.node; n = n.parent {
		branchPath = n.branchPath
	}
	return len(branchPath) > 0 && len(outer.branchPath) > 0 && !slices.Equal(branchPath, outer.branchPath)
}

func (c *compiler) resolveAllUses(n *node) {
	if n.result != nil {
		c.resolveUses(n, n.result)
	}
	if n.sortClause != nil {
		c.resolveUses(n, n.sortClause.pattern)
	}
	for _, sub := range n.subs {
		c.resolveAllUses(sub)
	}
}

func (c *compiler) resolveUses(n *node, pt *pattern) {
	for _, item := range pt.items {
		c.resolveUses(n, item)
	}
	if pt.keyword != kwVariable {
		return
	}
	c.uses++
	if c.uses > maxVariables {
		c.Fail(protocol.TooBig, pt.token, "a request uses variables at most %d times", maxVariables)
	}
	for _, a := range c.assignments {
		if a.token.Text == pt.token.Text && a.node.isInside(n) {
			a.used = true
			pt.assignments = append(pt.assignments, a)
		}
	}
	if len(pt.assignments) == 0 {
		c.Fail(protocol.Syntax, pt.token, "the variable is not assigned, here or in a template inside this one")
	}
}

func (c *compiler) checkAcyclic(a *assignment) {
	if a.checking {
		c.Fail(protocol.Syntax, a.token, "the variable is defined by itself")
	}
	var visit func(*pattern)
	visit = func(pt *pattern) {
		for _, item := range pt.items {
			visit(item)
		}
		for _, other := range pt.assignments {
			c.checkAcyclic(other)
		}
	}
	if !a.checked {
		a.checking = true
		visit(a.pattern)
		a.checking = false
		a.checked = true
	}
}

// expand replaces a variable that n itself assigns, outside any choice, with its pattern,
// repeatedly. It also reports whether the minus signs on the way add up to a descending order.
func (n *node) expand(pt *pattern) (_ *pattern, descending bool) {
	for len(pt.assignments) > 0 && pt.assignments[0].node == n && len(pt.assignments[0].branchPath) == 0 {
		descending = descending != pt.descending
		pt = pt.assignments[0].pattern
	}
	return pt, descending != pt.descending
}
