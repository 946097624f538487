package tree

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Write adds to the commit, above the access rules. After an error the commit must fail.
func (x *Txn) Write(w graph.Write) error {
	if err := w.Check(); err != nil {
		return err
	}
	return x.write(w)
}

// write applies a write that has passed its Check.
func (x *Txn) write(w graph.Write) error {
	for k := range w.Children {
		if err := x.guard(k); err != nil {
			return err
		}
	}
	x.fresh = x.reader.now()
	// First, so that the write does not conflict with itself.
	if err := x.checkConditions(w, nil); err != nil {
		return err
	}
	if root, err := x.rootID(); err != nil || root == 0 && !slices.ContainsFunc(slices.Collect(maps.Values(w.Children)), graph.Write.Creates) {
		return err
	}
	root, err := x.branchAt(nil)
	if err == nil && w.Op == graph.OpReplace {
		err = x.emptyRoot(root)
	}
	if err != nil {
		return err
	}
	return x.merge(root, w.Children)
}

// emptyRoot stands in for replacing the root, which is never versioned.
func (x *Txn) emptyRoot(root *place) error {
	children, err := x.reader.children(root.id, key.Min, key.Max, 0)
	for _, child := range children {
		if err == nil && x.guard(child.key) == nil {
			_, err = x.record(tombstone(root.id, child), root)
		}
	}
	return err
}

func (x *Txn) merge(branch *place, children map[string]graph.Write) (err error) {
	for _, k := range slices.Sorted(maps.Keys(children)) {
		var old entry
		// A write visits each key once, so a branch that it made is still empty there.
		if branch.id <= x.fresh {
			old, err = x.reader.child(branch.id, k)
		}
		old.key = k
		if err == nil {
			err = x.apply(branch, old, children[k])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// apply does w to the child old of a branch. Its ID is zero if it is absent.
func (x *Txn) apply(branch *place, old entry, w graph.Write) (err error) {
	p := tombstone(branch.id, old)
	switch {
	case w.Op == graph.OpMerge && old.form == formBranch:
		return x.merge(branch.child(old.id, old.key, true), w.Children)
	case w.Op == graph.OpMerge && old.datatype == DatatypeLink:
		target, _ := parseLink(old.value)
		return graph.InvalidWrite(branch.path.Child(old.key), fmt.Errorf("it is a link to %s, and writes do not follow links; write there, or replace the link", target))
	case w.Op == graph.OpDelete && old.id != 0:
		_, err = x.record(p, branch)
		return err
	case !w.Creates():
		return nil
	case w.Op == graph.OpMerge || w.Op == graph.OpReplace:
		branch, err = x.newBranch(branch, old)
		if err != nil {
			return err
		}
		return x.merge(branch, w.Children)
	case w.Op == graph.OpIncrement:
		w.Value, err = increment(old, w.Value)
		if err != nil {
			return graph.InvalidWrite(branch.path.Child(old.key), err)
		}
	}
	p.Live = true
	p.Datatype, p.Value = stored(w.Value)
	_, err = x.admit(p, branch)
	return err
}

func increment(old entry, by graph.Value) (graph.Value, error) {
	if old.id == 0 {
		return by, nil
	}
	if old.form == formBranch {
		return by, errors.New("a branch cannot be incremented")
	}
	v, err := leafValue(old.datatype, old.value)
	if err != nil {
		return v, err
	}
	return v.Plus(by)
}
