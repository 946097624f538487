package access

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A permit checks one write. It goes by what the write asks, not by what that would
// change, since a write that is allowed for changing nothing tells what is there.
type permit struct {
	*sight
	asked map[verdictKey]bool
	// later are the conditions that look at the outcome.
	later []demand
	// unseen is the first place that it writes and cannot wholly read.
	unseen key.Path
}

// A demand is a clause that must hold for the sake of a path.
type demand struct {
	clause *clause
	path   key.Path
	blamed key.Path // by a refusal
}

func (v *Viewer) permit(before tree.Node, w graph.Write) (func(tree.Node, error) error, error) {
	p := &permit{sight: v.newSight(context.Background(), before), asked: map[verdictKey]bool{}}
	err := p.check(v.writing.start(), v.reading.start(), w)
	if failure := p.failure(); failure != nil {
		return nil, failure
	}
	return p.confirm, err
}

func (p *permit) forbid(action string, path key.Path) error {
	advice := "the rules do not allow it"
	if p.claims == nil {
		advice = "the rules do not allow it without a token"
	}
	return wire.Forbidden.Errorf("you may not %s %.400s: %s", action, path, advice)
}

func (p *permit) check(write, read place, w graph.Write) error {
	switch {
	// Whether a condition holds says that something has changed, at any depth.
	case (w.Unchanged != nil || w.Op == graph.OpKeep && len(write.path) > 0) && !p.open(read):
		return p.forbid("put a condition on", write.path)
	case w.Op == graph.OpKeep:
		return nil
	// Whether a sum overflows would give the number away, a bit for each try.
	case w.Op == graph.OpIncrement && !p.open(read):
		return p.forbid("increment", write.path)
	// Conditions look into such a value as into a branch, but no rule has judged its parts.
	case w.Op == graph.OpSet && w.Value.Type() == graph.TypeJSON && !write.uniform():
		return p.forbid("store an array or a whole object at", write.path)
	}
	// The children first, so that a refusal of theirs does not depend on what is here.
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		if err := p.check(write.child(k), read.child(k), w.Children[k]); err != nil {
			return err
		}
	}
	// A merge passes through a branch, or makes one for its children, unasked.
	if _, isLeaf := p.root.Get(write.path...).Value(); w.Op == graph.OpMerge && !isLeaf && (len(w.Children) > 0 || len(write.path) == 0) {
		return nil
	}
	if p.unseen == nil && !p.open(read) {
		p.unseen = write.path
	}
	return p.demandAll(write, w.Op != graph.OpMerge)
}

// demandAll asks for the right to write a place and, if what is there goes, also for
// that of each node under it that has a rule of its own.
func (p *permit) demandAll(at place, removes bool) error {
	if err := p.demand(at.clause, at.path, at.path); err != nil || !removes {
		return err
	}
	var descend func(place) error
	descend = func(parent place) error {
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
			// The refusal names the place that was asked for, and no key found under it.
			if err := cmp.Or(p.demand(child.clause, child.path, at.path), descend(child)); err != nil {
				return err
			}
		}
		return nil
	}
	return descend(at)
}

func (p *permit) demand(cl *clause, path, blamed key.Path) error {
	if cl == nil {
		return p.forbid("write", blamed)
	}
	k := cl.verdictAt(path)
	switch {
	case p.asked[k]:
	case cl.mayUse(newName):
		p.later = append(p.later, demand{cl, path, blamed})
	case !cl.holds(cl.request(p.Viewer, path, p.root)):
		return p.forbid("write", blamed)
	}
	p.asked[k] = true
	return nil
}

func (p *permit) confirm(after tree.Node, failure error) error {
	if failure != nil {
		// Its message may quote what is stored. A conflict is about what can be read.
		if p.unseen != nil && errors.Is(failure, graph.ErrInvalidWrite) {
			return p.forbid("write", p.unseen)
		}
		return failure
	}
	for _, d := range p.later {
		r := d.clause.request(p.Viewer, d.path, p.root)
		r.New = after.Get(d.path[:d.clause.needs]...)
		held := d.clause.holds(r)
		if err := cmp.Or(p.failure(), after.Err()); err != nil {
			return err
		} else if !held {
			return p.forbid("write", d.blamed)
		}
	}
	return nil
}
