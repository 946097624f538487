package tree

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Pattern stands for paths, as "rooms/{room}/messages/{id}" does. A variable
// matches any one key, but at the top level none that starts with $.
type Pattern []Segment

// Segment is a key, or if Variable is set, the name of a variable.
type Segment struct {
	Text     string
	Variable bool
}

var (
	variable = regexp.MustCompile(`^\{([A-Za-z_]\w*)\}$`)
	// As a key, a variable in another system's spelling would leave a rule without effect.
	foreignVariable = regexp.MustCompile(`^(?:[$:]([A-Za-z_]\w*)|<([A-Za-z_]\w*)>|\[([A-Za-z_]\w*)\])$`)
)

// ParsePattern reads keys and {variables} between slashes. "/" is the root.
func ParsePattern(text string) (p Pattern, _ error) {
	if strings.Trim(text, "/") == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(strings.Trim(text, "/"), "/") {
		s := Segment{Text: part}
		if name := variable.FindStringSubmatch(part); name != nil {
			s = Segment{name[1], true}
		}
		switch {
		case s.Variable && slices.Contains(p, s):
			return nil, fmt.Errorf("the path %q has %s twice", text, part)
		case !s.Variable && (part == "" || part == "*" || part == "**" || strings.ContainsAny(part, "{}") || key.Check(part) != nil):
			return nil, fmt.Errorf("in the path %q, %q is neither a key nor a variable such as {id}", text, part)
		case len(p) == 0 && key.IsReserved(part):
			return nil, fmt.Errorf("the path %q: %w", text, errReserved)
		case foreignVariable.MatchString(part):
			return nil, fmt.Errorf("in the path %q, write the variable %s as %s", text, part, foreignVariable.ReplaceAllString(part, "{$1$2$3}"))
		}
		p = append(p, s)
	}
	return p, nil
}

// Variables returns the keys that a path which matches p has for p's variables.
func (p Pattern) Variables(path key.Path) map[string]string {
	values := map[string]string{}
	for i, s := range p {
		if s.Variable {
			values[s.Text] = path[i]
		}
	}
	return values
}

// eachChanged visits the paths under before's that match the rest of a pattern, and
// that a change to before's children may have touched.
func (p Pattern) eachChanged(change *graph.Graph, before Node, visit func(key.Path) error) error {
	if len(p) == 0 {
		return visit(before.path)
	}
	enter := func(n graph.Node) error {
		if len(before.path) == 0 && key.IsReserved(n.Key) {
			return nil
		}
		if n.Kind != graph.KindBranch {
			n.Children = emptyBranch // whatever was under it is gone
		}
		return p[1:].eachChanged(n.Children, before.Get(n.Key), visit)
	}
	if !p[0].Variable {
		if n := change.Lookup(p[0].Text); n.Kind != graph.KindUnknown {
			return enter(n)
		}
		return nil
	}
	had := before.Look().Kind == graph.KindBranch
	for n := range change.Nodes() {
		rows := slices.Values([]graph.Node{n})
		if n.Kind == graph.KindAbsent && !had {
			continue
		} else if n.Kind == graph.KindAbsent && key.Adjacent(n.Key, n.End) {
			// A range of the past would step over all that the branch has lost since.
			if !before.Get(n.Key).Exists() {
				continue
			}
		} else if n.Kind == graph.KindAbsent {
			rows = before.Rows(n.Key, n.End, false, 16)
		}
		for row := range rows {
			if err := enter(graph.Node{Kind: n.Kind, Key: row.Key, Children: n.Children}); err != nil {
				return err
			}
		}
	}
	return nil
}
