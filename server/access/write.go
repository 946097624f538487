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

// A permit checks one write. It goes by what the write asks, not by what that would
// change, since a write that is allowed for changing nothing tells what is there.
//
// The rules of the paths that the write names come first. Those of the nodes that it
// removes come last, so that only a user who may write a path learns that something
// under it is protected.
type permit struct {
	*sight
	write graph.Write
	asked map[verdictKey]bool
	// later are the clauses that have to wait until the write has been applied.
	later []demand
	// removed are the places whose contents the write deletes or replaces.
	removed []place
}

// A demand is a clause that must hold for a path.
type demand struct {
	clause *clause
	path   key.Path
	// removedWith is the path in the write that this one is under, if the write does not
	// name this one itself.
	removedWith *key.Path
}

func (v *Viewer) permit(before tree.Node, w graph.Write) (func(tree.Node, error) error, error) {
	p := &permit{sight: v.newSight(context.Background(), before), write: w, asked: map[verdictKey]bool{}}
	err := p.check(v.writing.start(), v.reading.start(), w)
	for _, at := range p.removed {
		if err == nil {
			err = p.demandUnder(at, &at.path)
		}
	}
	if failure := p.failure(); failure != nil {
		return nil, failure
	}
	return p.confirm, err
}

func (p *permit) forbid(action string, path key.Path, detail string) error {
	reason := "the rules do not allow it"
	if p.claims == nil {
		reason += " without a token"
	}
	if detail != "" {
		reason += "; " + detail
	}
	return wire.Forbidden.Errorf("you may not %s %.400s: %s", action, path, reason)
}

// refuse returns the refusal for a demand that does not hold. It names the rule and the
// rule's node, which the condition has judged as a whole. It names no key that the write
// does not have.
func (p *permit) refuse(d demand) error {
	if d.removedWith != nil {
		return p.forbid("write", *d.removedWith, "something under it has a rule of its own")
	}
	blamed := d.clause.node(d.path)
	if len(blamed) == 0 {
		blamed = d.path[:min(1, len(d.path))]
	}
	return p.forbid("write", blamed, "see the rule for "+d.clause.rule)
}

// unreadable is the detail for refusing a write whose outcome would tell of hidden data.
const unreadable = "that needs the right to read all of it"

func (p *permit) check(write, read place, w graph.Write) error {
	switch {
	// Whether a condition holds says that something has changed, at any depth.
	case (w.Unchanged != nil || w.Op == graph.OpKeep && len(write.path) > 0) && !p.open(read):
		return p.forbid("put a condition on", write.path, unreadable)
	case w.Op == graph.OpKeep:
		return nil
	// Whether a sum overflows would give the number away, a bit for each try.
	case w.Op == graph.OpIncrement && !p.open(read):
		return p.forbid("increment", write.path, unreadable)
	// Readers would find data under such a value, which the deeper rule has not judged.
	case w.Op == graph.OpSet && expr.IsOpaque(w.Value) && !write.uniform():
		return p.forbid("store "+describeOpaque(w.Value)+" at", write.path, "it would escape the rule for "+write.deeper().rule)
	}
	// The children first, so that a refusal of theirs does not depend on what is here.
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		if err := p.check(write.child(k), read.child(k), w.Children[k]); err != nil {
			return err
		}
	}
	if p.passesThrough(write.path, w) {
		return nil
	}
	if write.clause == nil {
		p.traceNoRule(decision.Write, write)
		return p.forbid("write", write.path, "none applies to that path")
	}
	if err := p.demand(demand{clause: write.clause, path: write.path}); err != nil {
		return err
	}
	if w.Op != graph.OpMerge && !write.uniform() {
		p.removed = append(p.removed, write)
	}
	return nil
}

// passesThrough reports whether w only leads to its children. Such a merge needs no right
// of its own, even if it creates the branch.
func (p *permit) passesThrough(path key.Path, w graph.Write) bool {
	if w.Op != graph.OpMerge || len(w.Children) == 0 && len(path) > 0 {
		return false
	}
	_, isLeaf := p.root.Get(path...).Value()
	return !isLeaf
}

// firstUnseen returns the first path that w writes and the user cannot wholly read.
func (p *permit) firstUnseen(read place, w graph.Write) (key.Path, bool) {
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		if path, found := p.firstUnseen(read.child(k), w.Children[k]); found {
			return path, true
		}
	}
	return read.path, w.Op != graph.OpKeep && !p.passesThrough(read.path, w) && !p.open(read)
}

// demandUnder asks for the right to write each existing node under a place that has a rule
// of its own.
func (p *permit) demandUnder(parent place, removedWith *key.Path) error {
	if parent.uniform() {
		return nil
	}
	keys := parent.literals()
	if slices.ContainsFunc(parent.ahead, func(j *junction) bool { return j.variable != nil }) {
		keys = nil
		for row := range p.root.Get(parent.path...).Children() {
			keys = append(keys, row.Key)
		}
	}
	for _, k := range keys {
		child := parent.child(k)
		if !p.root.Get(child.path...).Exists() {
			continue
		}
		if err := p.demand(demand{child.clause, child.path, removedWith}); err != nil {
			return err
		}
		if err := p.demandUnder(child, removedWith); err != nil {
			return err
		}
	}
	return nil
}

// demand evaluates a clause now if it can, and otherwise leaves it to confirm.
func (p *permit) demand(d demand) error {
	k := d.clause.verdictAt(d.path)
	if p.asked[k] && p.trace == nil {
		return nil
	}
	p.asked[k] = true
	if d.clause.mayUse(expr.New, expr.After) || d.removedWith != nil && len(p.later) > 0 {
		p.later = append(p.later, d)
		return nil
	}
	if !p.decide(d.clause, d.path, p.root, tree.Node{}) {
		return p.refuse(d)
	}
	return nil
}

func (p *permit) confirm(after tree.Node, failure error) error {
	// Such a message may quote what is stored. A conflict is about what can be read.
	if errors.Is(failure, graph.ErrInvalidWrite) {
		if path, found := p.firstUnseen(p.reading.start(), p.write); found {
			return p.forbid("write", path, "")
		}
	}
	if failure != nil {
		return failure
	}
	for _, d := range p.later {
		holds := p.decide(d.clause, d.path, p.root, after)
		if err := cmp.Or(p.failure(), after.Err()); err != nil {
			return err
		}
		if !holds {
			return p.refuse(d)
		}
	}
	return nil
}
