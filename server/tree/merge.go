package tree

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Write adds a write to the commit. No read or write rule applies to it. After an error the
// commit must fail.
func (x *Txn) Write(w graph.Write) error {
	if err := w.Check(); err != nil {
		return err
	}
	if err := x.checkTopKeys(w); err != nil {
		return err
	}
	return x.merge(w)
}

// checkTopKeys refuses a write that names a top-level key which only the server writes.
func (x *Txn) checkTopKeys(w graph.Write) error {
	for k := range w.Children {
		if err := x.checkTopKey(k); err != nil {
			return err
		}
	}
	return nil
}

func (x *Txn) checkTopKey(k string) error {
	if x.privileged {
		return nil
	}
	if key.IsReserved(k) {
		return graph.InvalidWrite(key.Path{k}, node.ErrReserved)
	}
	indexes, err := x.indexes()
	if d := indexes[k]; d != nil {
		return graph.InvalidWrite(key.Path{k}, fmt.Errorf("it is an index, which follows its source; write to %s", d.Source))
	}
	return err
}

// mergePrivileged is merge for the server itself.
func (x *Txn) mergePrivileged(w graph.Write) error {
	was := x.privileged
	defer func() { x.privileged = was }()
	x.privileged = true
	return x.merge(w)
}

// merge turns a write to the root into primitives. The write has passed its Check.
func (x *Txn) merge(w graph.Write) error {
	x.writeStart = x.reader.now()
	// The conditions come first, so that the write does not conflict with itself.
	if err := x.checkConditions(w, nil); err != nil {
		return err
	}
	rootID, err := x.rootID()
	if err != nil {
		return err
	}
	if rootID == 0 && !slices.ContainsFunc(slices.Collect(maps.Values(w.Children)), graph.Write.Creates) {
		return nil // a write that only deletes leaves an empty log empty
	}
	root, err := x.branchAt(nil)
	if err != nil {
		return err
	}
	if w.Op == graph.OpReplace {
		if err := x.emptyRoot(root); err != nil {
			return err
		}
	}
	return x.mergeChildren(root, w.Children)
}

// emptyRoot deletes the application's top-level keys. The root itself is never replaced.
func (x *Txn) emptyRoot(root *place) error {
	children, err := x.reader.children(root.id, key.Min, key.Max, 0)
	if err != nil {
		return err
	}
	for _, child := range children {
		if x.checkTopKey(child.key) != nil {
			continue
		}
		if _, err := x.record(tombstone(root.id, child), root); err != nil {
			return err
		}
	}
	return nil
}

func (x *Txn) mergeChildren(branch *place, children map[string]graph.Write) (err error) {
	keys := slices.AppendSeq(make([]string, 0, len(children)), maps.Keys(children))
	slices.Sort(keys)
	for _, k := range keys {
		var old entry
		// A write visits each key once, so a branch that it has made has no child there yet.
		if branch.id <= x.writeStart {
			old, err = x.reader.child(branch.id, k)
			if err != nil {
				return err
			}
		}
		old.key = k
		if err := x.writeChild(branch, old, children[k]); err != nil {
			return err
		}
	}
	return nil
}

// writeChild applies w to the child old of a branch. The ID of old is zero if it is absent.
func (x *Txn) writeChild(branch *place, old entry, w graph.Write) (err error) {
	switch {
	case w.Op == graph.OpMerge && old.form == formBranch:
		return x.mergeChildren(branch.child(old.id, old.key, true), w.Children)
	case w.Op == graph.OpMerge && old.datatype == DatatypeLink:
		target, _ := parseLink(old.value)
		return graph.InvalidWrite(branch.path.Child(old.key), fmt.Errorf("it is a link to %s, and writes do not follow links; write there, or replace the link", target))
	case w.Op == graph.OpDelete && old.id != 0:
		_, err = x.record(tombstone(branch.id, old), branch)
		return err
	case !w.Creates():
		return nil
	case w.Op == graph.OpMerge || w.Op == graph.OpReplace:
		child, err := x.newBranch(branch, old)
		if err != nil {
			return err
		}
		return x.fillBranch(child, w.Children)
	case w.Op == graph.OpIncrement:
		w.Value, err = increment(old, w.Value)
		if err != nil {
			return graph.InvalidWrite(branch.path.Child(old.key), err)
		}
	}
	p := nextVersion(branch.id, old)
	p.Datatype, p.Value = stored(w.Value)
	_, err = x.recordChecked(p, branch)
	return err
}

// fillBranch writes the children of a branch that has just been made. It gathers their change
// apart, so that the path from the root is walked once and not for each child.
func (x *Txn) fillBranch(branch *place, children map[string]graph.Write) error {
	branch.gathered = new(graph.Graph)
	err := x.mergeChildren(branch, children)
	filled := graph.Node{Kind: graph.KindBranch, Key: branch.path[len(branch.path)-1], Children: branch.gathered}
	branch.gathered = nil
	x.addToChange(branch.parent, filled)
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
