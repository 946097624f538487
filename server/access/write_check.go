package access

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/expr"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A writeCheck checks one write. It goes by what the write asks, not by what that would
// change, since a write that is allowed for changing nothing tells what is there.
//
// The rules of the paths that the write names come first. Those of the nodes that it
// removes come last, so that only a user who may write a path learns that something
// under it is protected.
type writeCheck struct {
	*readCheck
	write graph.Write
	asked map[verdictKey]bool
	// later are the clauses that have to wait until the write has been applied.
	later []obligation
	// removed are the positions whose contents the write deletes or replaces.
	removed []position
}

// An obligation is a clause that must hold for a path.
type obligation struct {
	clause *clause
	path   key.Path
	// removedWith is the path in the write that this one is under, if the write does not
	// name this one itself.
	removedWith *key.Path
}

func (v *Viewer) permit(before tree.Node, w graph.Write) (func(tree.Node, error) error, error) {
	c := &writeCheck{readCheck: v.newReadCheck(context.Background(), before), write: w, asked: map[verdictKey]bool{}}
	err := c.check(v.writing.start(), v.reading.start(), w)
	for _, at := range c.removed {
		if err == nil {
			err = c.requireUnder(at, &at.path)
		}
	}
	if failure := c.failure(); failure != nil {
		return nil, failure
	}
	return c.confirm, err
}

func (c *writeCheck) forbid(action string, path key.Path, detail string) error {
	reason := "the rules do not allow it"
	if c.claims == nil {
		reason += " without a token"
	}
	if detail != "" {
		reason += "; " + detail
	}
	return wire.Forbidden.Errorf("you may not %s %.400s: %s", action, path, reason)
}

// refuse returns the refusal for an obligation that does not hold. It names the rule and the
// rule's node, which the condition has judged as a whole. It names no key that the write
// does not have.
func (c *writeCheck) refuse(o obligation) error {
	if o.removedWith != nil {
		return c.forbid("write", *o.removedWith, "something under it has a rule of its own")
	}
	blamed := o.clause.node(o.path)
	if len(blamed) == 0 {
		blamed = o.path[:min(1, len(o.path))]
	}
	return c.forbid("write", blamed, "see the rule for "+o.clause.rule)
}

// unreadable is the detail for refusing a write whose outcome would tell of hidden data.
const unreadable = "that needs the right to read all of it"

func (c *writeCheck) check(write, read position, w graph.Write) error {
	switch {
	// Whether a condition holds says that something has changed, at any depth.
	case (w.Unchanged != nil || w.Op == graph.OpKeep && len(write.path) > 0) && !c.allVisible(read):
		return c.forbid("put a condition on", write.path, unreadable)
	case w.Op == graph.OpKeep:
		return nil
	// Whether a sum overflows would give the number away, a bit for each try.
	case w.Op == graph.OpIncrement && !c.allVisible(read):
		return c.forbid("increment", write.path, unreadable)
	// Readers would find data under such a value, which the deeper rule has not judged.
	case w.Op == graph.OpSet && expr.IsOpaque(w.Value) && !write.hasNoDeeperRule():
		return c.forbid("store "+describeOpaque(w.Value)+" at", write.path, "it would escape the rule for "+write.deeper().rule)
	}
	// The children first, so that a refusal of theirs does not depend on what is here.
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		if err := c.check(write.child(k), read.child(k), w.Children[k]); err != nil {
			return err
		}
	}
	if c.passesThrough(write.path, w) {
		return nil
	}
	if write.clause == nil {
		c.traceNoRule(decision.Write, write)
		return c.forbid("write", write.path, "none applies to that path")
	}
	if err := c.require(obligation{clause: write.clause, path: write.path}); err != nil {
		return err
	}
	if w.Op != graph.OpMerge && !write.hasNoDeeperRule() {
		c.removed = append(c.removed, write)
	}
	return nil
}

// passesThrough reports whether w only leads to its children. Such a merge needs no right
// of its own, even if it creates the branch.
func (c *writeCheck) passesThrough(path key.Path, w graph.Write) bool {
	if w.Op != graph.OpMerge || len(w.Children) == 0 && len(path) > 0 {
		return false
	}
	_, isLeaf := c.root.Get(path...).Value()
	return !isLeaf
}

// firstUnreadable returns the first path that w writes and the user cannot wholly read.
func (c *writeCheck) firstUnreadable(read position, w graph.Write) (key.Path, bool) {
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		if path, found := c.firstUnreadable(read.child(k), w.Children[k]); found {
			return path, true
		}
	}
	return read.path, w.Op != graph.OpKeep && !c.passesThrough(read.path, w) && !c.allVisible(read)
}

// requireUnder asks for the right to write each existing node under a position that has a rule
// of its own.
func (c *writeCheck) requireUnder(parent position, removedWith *key.Path) error {
	if parent.hasNoDeeperRule() {
		return nil
	}
	keys := parent.literals()
	if slices.ContainsFunc(parent.reached, func(n *ruleNode) bool { return n.variable != nil }) {
		keys = nil
		for row := range c.root.Get(parent.path...).Children() {
			keys = append(keys, row.Key)
		}
	}
	for _, k := range keys {
		child := parent.child(k)
		if !c.root.Get(child.path...).Exists() {
			continue
		}
		if err := c.require(obligation{child.clause, child.path, removedWith}); err != nil {
			return err
		}
		if err := c.requireUnder(child, removedWith); err != nil {
			return err
		}
	}
	return nil
}

// require evaluates a clause now if it can, and otherwise leaves it to confirm.
func (c *writeCheck) require(o obligation) error {
	k := o.clause.verdictAt(o.path)
	if c.asked[k] && c.trace == nil {
		return nil
	}
	c.asked[k] = true
	if o.clause.mayUse(expr.New, expr.After) || o.removedWith != nil && len(c.later) > 0 {
		c.later = append(c.later, o)
		return nil
	}
	if !c.decide(o.clause, o.path, c.root, tree.Node{}) {
		return c.refuse(o)
	}
	return nil
}

func (c *writeCheck) confirm(after tree.Node, failure error) error {
	// Such a message may quote what is stored. A conflict is about what can be read.
	if errors.Is(failure, graph.ErrInvalidWrite) {
		if path, found := c.firstUnreadable(c.reading.start(), c.write); found {
			return c.forbid("write", path, "")
		}
	}
	if failure != nil {
		return failure
	}
	for _, o := range c.later {
		holds := c.decide(o.clause, o.path, c.root, after)
		if err := cmp.Or(c.failure(), after.Err()); err != nil {
			return err
		}
		if !holds {
			return c.refuse(o)
		}
	}
	return nil
}
