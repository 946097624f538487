package access

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/tree"
)

// Rule says who may read and write the nodes that match a [tree.Pattern], and what is
// under them as far as no deeper rule says otherwise. A nil condition says nothing.
type Rule struct {
	Path        string
	Read, Write *Condition
}

// Validation is a condition that the nodes which match a [tree.Pattern] must meet after
// each commit that writes at or under them. It binds every writer, admins too, and it
// allows nothing.
type Validation struct {
	Path  string
	Check *Condition
	// Message, unless empty, is what a writer is told when Check does not hold.
	Message string
}

// A clause is one condition of a rule.
type clause struct {
	*Condition
	kind decision.Kind
	// rule is the path as the configuration has it.
	rule    string
	pattern tree.Pattern
	// keysUsed is how many keys at the start of a path the verdict can depend on.
	keysUsed int
	// number is the index of a read clause in policy.readClauses.
	number int
	// message is that of a validation.
	message string
}

func newClause(kind decision.Kind, rule string, c *Condition) (*clause, error) {
	pattern, err := tree.ParsePattern(rule)
	cl := &clause{Condition: c, kind: kind, rule: cmp.Or(rule, "/"), pattern: pattern}
	for i, s := range pattern {
		if s.Variable && c.mayUseVariable(s.Text) || c.mayUse(expr.Data, expr.Old, expr.New) {
			cl.keysUsed = i + 1
		}
	}
	return cl, err
}

// node returns the start of a path that is cl's node, or all of a path that is shorter.
func (cl *clause) node(path key.Path) key.Path { return path[:min(len(path), len(cl.pattern))] }

// scope returns the longest start of a path that is shared by all of cl's nodes which have the same
// verdict as that path.
func (cl *clause) scope(path key.Path) key.Path {
	n := cl.keysUsed
	for n < min(len(path), len(cl.pattern)) && !cl.pattern[n].Variable {
		n++
	}
	return path[:n]
}

// A ruleNode is a node in a trie of patterns. A policy has one trie for each kind of condition.
type ruleNode struct {
	// clauses has at most one, except for validations.
	clauses  []*clause
	literals map[string]*ruleNode
	variable *ruleNode
	// below are the clauses of longer patterns.
	below []*clause
}

func (n *ruleNode) add(cl *clause) error {
	for _, s := range cl.pattern {
		n.below = append(n.below, cl)
		if s.Variable {
			if n.variable == nil {
				n.variable = new(ruleNode)
			}
			n = n.variable
			continue
		}
		if n.literals == nil {
			n.literals = map[string]*ruleNode{}
		}
		if n.literals[s.Text] == nil {
			n.literals[s.Text] = new(ruleNode)
		}
		n = n.literals[s.Text]
	}
	if len(n.clauses) > 0 && cl.kind != decision.Validate {
		return fmt.Errorf("two rules are for the paths %s", cl.rule)
	}
	n.clauses = append(n.clauses, cl)
	return nil
}

// clause returns the read or write clause whose pattern ends at n, or nil.
func (n *ruleNode) clause() *clause {
	if len(n.clauses) == 0 {
		return nil
	}
	return n.clauses[0]
}

// next returns the ruleNodes that a key leads to, either of which may be nil.
func (n *ruleNode) next(k string) [2]*ruleNode { return [...]*ruleNode{n.literals[k], n.variable} }

// A position is a path, and the rules of one kind that bear on it.
type position struct {
	path key.Path
	// clause is the deepest that matches the path or an ancestor. Among clauses of one
	// depth, a key wins over a variable, from the left.
	clause *clause
	// reached are the ruleNodes that the path leads to and that have deeper rules, in that order.
	reached []*ruleNode
}

func (n *ruleNode) start() position { return position{clause: n.clause(), reached: []*ruleNode{n}} }

func (p position) child(k string) position {
	next := position{path: p.path.Child(k)}
	for _, n := range p.reached {
		for _, found := range n.next(k) {
			if found == nil {
				continue
			}
			if next.clause == nil {
				next.clause = found.clause()
			}
			if len(found.below) > 0 {
				next.reached = append(next.reached, found)
			}
		}
	}
	if next.clause == nil {
		next.clause = p.clause
	}
	return next
}

func (p position) at(path key.Path) position {
	for _, k := range path {
		p = p.child(k)
	}
	return p
}

// hasNoDeeperRule reports whether p's clause decides for all that is under it too.
func (p position) hasNoDeeperRule() bool { return p.deeper() == nil }

// deeper returns a clause for some path under p, or nil if there is none.
func (p position) deeper() *clause {
	for _, n := range p.reached {
		if len(n.below) > 0 {
			return n.below[0]
		}
	}
	return nil
}

// literals returns the keys under p that rules name.
func (p position) literals() (keys []string) {
	for _, n := range p.reached {
		for k := range n.literals {
			keys = append(keys, k)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
