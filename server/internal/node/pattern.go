package node

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
)

// Pattern stands for paths, as "rooms/{room}/messages/{id}" does. A variable
// matches any one key, except a top-level key that starts with $.
type Pattern []Segment

// Segment is a key, or if Variable is set, the name of a variable.
type Segment struct {
	Text     string
	Variable bool
}

var (
	variable = regexp.MustCompile(`^\{([A-Za-z_]\w*)\}$`)
	// foreignVariable is a variable as other systems spell it. Taken for a key, it would match nothing.
	foreignVariable = regexp.MustCompile(`^(?:[$:]([A-Za-z_]\w*)|<([A-Za-z_]\w*)>|\[([A-Za-z_]\w*)\])$`)
)

// ErrReserved is the cause of a refusal to use a top-level key that starts with $.
var ErrReserved = errors.New("top-level keys that start with $ belong to the server")

// IsVariable reports whether text is a variable, such as {id}.
func IsVariable(text string) bool { return variable.MatchString(text) }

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
			return nil, fmt.Errorf("the path %q: %w", text, ErrReserved)
		case foreignVariable.MatchString(part):
			return nil, fmt.Errorf("in the path %q, write the variable %s as %s", text, part, foreignVariable.ReplaceAllString(part, "{$1$2$3}"))
		}
		p = append(p, s)
	}
	return p, nil
}

// Variables returns the keys that p's variables stand for in a path that matches p.
func (p Pattern) Variables(path key.Path) map[string]string {
	values := map[string]string{}
	for i, s := range p {
		if s.Variable {
			values[s.Text] = path[i]
		}
	}
	return values
}
