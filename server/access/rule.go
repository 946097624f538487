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
	// needs is how many keys of a path decide it.
	needs int
	// message is that of a validation.
	message string
}

func newClause(kind decision.Kind, rule string, c *Condition) (*clause, error) {
	pattern, err := tree.ParsePattern(rule)
	cl := &clause{Condition: c, kind: kind, rule: cmp.Or(rule, "/"), pattern: pattern}
	for i, s := range pattern {
		if s.Variable && c.mayUseVariable(s.Text) || c.mayUse(expr.Data, expr.Old, expr.New) {
			cl.needs = i + 1
		}
	}
	return cl, err
}

// node returns the start of a path that is cl's node, or all of a path that is shorter.
func (cl *clause) node(path key.Path) key.Path { return path[:min(len(path), len(cl.pattern))] }

// A junction is a node of the trie of the patterns that have one kind of condition.
type junction struct {
	// clauses has at most one, except for validations.
	clauses  []*clause
	literals map[string]*junction
	variable *junction
	// below are the clauses of longer patterns.
	below []*clause
}

func (j *junction) add(cl *clause) error {
	for _, s := range cl.pattern {
		j.below = append(j.below, cl)
		if s.Variable {
			if j.variable == nil {
				j.variable = new(junction)
			}
			j = j.variable
			continue
		}
		if j.literals == nil {
			j.literals = map[string]*junction{}
		}
		if j.literals[s.Text] == nil {
			j.literals[s.Text] = new(junction)
		}
		j = j.literals[s.Text]
	}
	if len(j.clauses) > 0 && cl.kind != decision.Validate {
		return fmt.Errorf("two rules are for the paths %s", cl.rule)
	}
	j.clauses = append(j.clauses, cl)
	return nil
}

// clause returns the read or write clause whose pattern ends at j, or nil.
func (j *junction) clause() *clause {
	if len(j.clauses) == 0 {
		return nil
	}
	return j.clauses[0]
}

// next returns the junctions that a key leads to, either of which may be nil.
func (j *junction) next(k string) [2]*junction { return [...]*junction{j.literals[k], j.variable} }

// A place is a path, and how the rules of one kind stand there.
type place struct {
	path key.Path
	// clause is the deepest that matches the path or a start of it. Among those of one
	// depth, a key wins over a variable, from the left.
	clause *clause
	// ahead are the junctions that the path has reached, in that order.
	ahead []*junction
}

func (j *junction) start() place { return place{clause: j.clause(), ahead: []*junction{j}} }

func (p place) child(k string) place {
	next := place{path: p.path.Child(k)}
	for _, j := range p.ahead {
		for _, reached := range j.next(k) {
			if reached == nil {
				continue
			}
			if next.clause == nil {
				next.clause = reached.clause()
			}
			if len(reached.below) > 0 {
				next.ahead = append(next.ahead, reached)
			}
		}
	}
	if next.clause == nil {
		next.clause = p.clause
	}
	return next
}

func (p place) at(path key.Path) place {
	for _, k := range path {
		p = p.child(k)
	}
	return p
}

// uniform reports whether p's clause decides for all that is under it too.
func (p place) uniform() bool { return p.deeper() == nil }

// deeper returns a clause for some path under p, or nil if there is none.
func (p place) deeper() *clause {
	for _, j := range p.ahead {
		if len(j.below) > 0 {
			return j.below[0]
		}
	}
	return nil
}

// literals returns the keys under p that rules name.
func (p place) literals() (keys []string) {
	for _, j := range p.ahead {
		for k := range j.literals {
			keys = append(keys, k)
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}
