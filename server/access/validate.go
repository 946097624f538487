package access

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// A validator applies validations to one commit. It walks the commit's change and the
// trie of validations together, so it visits only nodes that are both touched and
// validated. The change has the branches above each written node, and all that is in a
// new branch.
type validator struct {
	*Viewer
	write.Change
}

func (v *Viewer) validate(change write.Change) error {
	if len(v.Validations) == 0 {
		return nil
	}
	root := graph.Node{Kind: graph.KindBranch, Children: change.Nodes}
	return validator{v, change}.checkNode(nil, root, []*ruleNode{v.validating})
}

// checkNode validates a node that exists after the commit, and the changed nodes under it.
// Reached are the ruleNodes that its path leads to.
func (v validator) checkNode(path key.Path, n graph.Node, reached []*ruleNode) error {
	for _, rules := range reached {
		for _, cl := range rules.clauses {
			if err := v.checkClause(cl, path); err != nil {
				return err
			}
		}
	}
	deeper := position{reached: reached}.deeper()
	switch {
	case deeper == nil:
		return nil
	case n.Kind == graph.KindLeaf && expr.IsOpaque(n.Value):
		return graph.InvalidWrite(path, fmt.Errorf("%s here would escape the validation of %s; write a branch", describeOpaque(n.Value), deeper.rule))
	}
	for child := range n.Children.Nodes() {
		if child.Kind < graph.KindLeaf {
			continue
		}
		var next []*ruleNode
		for _, rules := range reached {
			for _, found := range rules.next(child.Key) {
				if found != nil {
					next = append(next, found)
				}
			}
		}
		if err := v.checkNode(path.Child(child.Key), child, next); err != nil {
			return err
		}
	}
	return nil
}

func (v validator) checkClause(cl *clause, path key.Path) error {
	holds := v.decide(cl, path, v.Before, v.After)
	if err := cmp.Or(v.Before.Err(), v.After.Err()); err != nil {
		return err
	}
	if holds {
		return nil
	}
	return graph.InvalidWrite(path, errors.New(cmp.Or(cl.message, "it does not pass the validation of "+cl.rule)))
}

func describeOpaque(v graph.Value) string {
	if v.Type() == graph.TypeLink {
		return "a link"
	}
	return "an array or a whole object"
}
