package access

import (
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
)

// Rule says who may read and write the nodes that match a [tree.Pattern], and what is
// under them as far as no deeper rule says otherwise. A nil condition says nothing.
type Rule struct {
	Path        string
	Read, Write *Condition
}

// Request is what a condition decides on.
type Request struct {
	// Auth is nil if the client has shown no token.
	Auth Claims
	// Via is "vertex" for a request to that interface, and otherwise empty.
	Via string
	// Variables holds the keys that the pattern's variables stand for.
	Variables map[string]string
	// Old is the rule's node, and Root the tree; for a write, as they were before it.
	Old, Root tree.Node
	// New is the rule's node after a write.
	New tree.Node
}

// Condition is a test of a request.
type Condition struct {
	holds func(*Request) bool
	// text is the source, and uses the names in it. Both are empty for Go.
	text string
	uses []string
}

// Func returns a condition that is a Go function. That must depend on its request
// alone, or live queries cannot know when to ask it again. A panic denies.
func Func(holds func(*Request) bool) *Condition {
	return &Condition{holds: func(r *Request) (held bool) {
		defer func() { held = recover() == nil && held }()
		return holds(r)
	}}
}

func (c *Condition) mayUse(name string) bool { return c.text == "" || slices.Contains(c.uses, name) }

// A clause is one condition of a rule.
type clause struct {
	*Condition
	pattern tree.Pattern
	// needs is how many keys of a path decide it.
	needs int
}

func newClause(c *Condition, pattern tree.Pattern) *clause {
	cl := &clause{Condition: c, pattern: pattern}
	for i, s := range pattern {
		if s.Variable && c.mayUse(s.Text) || c.mayUse(oldName) || c.mayUse(dataName) || c.mayUse(newName) {
			cl.needs = i + 1
		}
	}
	return cl
}

// request returns the request for a path, of which only the keys that cl needs are given.
func (cl *clause) request(v *Viewer, path key.Path, root tree.Node) *Request {
	return &Request{Auth: v.claims, Via: v.via, Variables: cl.pattern[:cl.needs].Variables(path), Old: root.Get(path[:cl.needs]...), Root: root}
}

// A junction is a node of the trie of the patterns that have one kind of condition.
type junction struct {
	clause   *clause
	literals map[string]*junction
	variable *junction
	// below are the clauses of longer patterns.
	below []*clause
}

func (j *junction) add(cl *clause, path string) error {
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
	if j.clause != nil {
		return fmt.Errorf("two rules are for the paths %s", path)
	}
	j.clause = cl
	return nil
}

// A place is a path, and how the rules of one kind stand there.
type place struct {
	path key.Path
	// clause is the deepest that matches the path or a start of it. Among those of one
	// depth, a key wins over a variable, from the left.
	clause *clause
	// ahead are the junctions that the path has reached, in that order.
	ahead []*junction
}

func (j *junction) start() place { return place{clause: j.clause, ahead: []*junction{j}} }

func (p place) child(k string) place {
	next := place{path: p.path.Child(k)}
	for _, j := range p.ahead {
		for _, reached := range [...]*junction{j.literals[k], j.variable} {
			if reached == nil {
				continue
			}
			if next.clause == nil {
				next.clause = reached.clause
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
func (p place) uniform() bool {
	return !slices.ContainsFunc(p.ahead, func(j *junction) bool { return len(j.below) > 0 })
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
