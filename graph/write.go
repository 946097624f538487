package graph

import (
	"errors"
	"fmt"
	"slices"

	"github.com/winnow-sync/winnow/graph/key"
)

// ErrInvalidWrite is returned for a write that is malformed, or that makes no
// sense for the data it meets.
var ErrInvalidWrite = errors.New("invalid write")

// Op is what a [Write] does to its node.
type Op uint8

// The operations.
const (
	// OpKeep changes nothing. It serves to carry a condition.
	OpKeep Op = iota
	// OpMerge applies the children to the branch. It creates the branch if there is
	// none, unless the children only delete.
	OpMerge
	// OpReplace makes the node a branch with exactly these children.
	OpReplace
	// OpSet makes the node a leaf.
	OpSet
	// OpDelete removes the node and all that is under it.
	OpDelete
	// OpIncrement adds to a number; an absent one counts as zero.
	OpIncrement
)

// Write is a tree of operations that a server applies all together or not at
// all. It never follows links.
type Write struct {
	Op Op
	// Value is the operand of OpSet and OpIncrement.
	Value Value
	// Children are the operands of OpMerge and OpReplace.
	Children map[string]Write
	// Unchanged, if not nil, refuses the whole write if anything at or under
	// this node changed after that clock.
	Unchanged *Clock
}

// Merge returns the write that applies children to a branch.
func Merge(children map[string]Write) Write { return Write{Op: OpMerge, Children: children} }

// Set returns the write that stores a value or a link.
func Set(v Value) Write { return Write{Op: OpSet, Value: v} }

// Delete returns the write that removes a node.
func Delete() Write { return Write{Op: OpDelete} }

// Increment returns the write that adds to a number on the server.
func Increment(by Value) Write { return Write{Op: OpIncrement, Value: by} }

// Replacing returns w, if it is a merge, as the write that also removes every
// child that it does not mention.
func (w Write) Replacing() Write {
	if w.Op == OpMerge {
		w.Op = OpReplace
	}
	return w
}

// If returns w on the condition that nothing at or under its node has changed
// after a clock.
func (w Write) If(unchangedSince Clock) Write {
	w.Unchanged = &unchangedSince
	return w
}

// At returns the write that applies w to the node at path.
func (w Write) At(path ...string) Write {
	for _, k := range slices.Backward(path) {
		w = Merge(map[string]Write{k: w})
	}
	return w
}

// Check reports why w is malformed as a write to the root.
func (w Write) Check() error {
	if w.Op != OpKeep && w.Op != OpMerge && w.Op != OpReplace {
		return InvalidWrite(nil, errors.New(`the root is a branch, so a write to it is an object such as {"key": "value"}`))
	}
	return w.check(nil)
}

// checkNode checks w itself, without its children.
func (w Write) checkNode(path key.Path) error {
	if err := w.Value.Check(); err != nil {
		return err
	}
	switch {
	case len(path) > key.MaxDepth:
		return path.Check()
	case w.Op > OpIncrement:
		return fmt.Errorf("there is no operation %d", w.Op)
	case w.Op == OpIncrement && w.Value.typ != TypeInt && w.Value.typ != TypeFloat:
		return fmt.Errorf("an increment must be a number, not %.40s", w.Value)
	case len(w.Children) > 0 && w.Op != OpMerge && w.Op != OpReplace:
		return errors.New("only a merge or a replacement has children")
	}
	return nil
}

func (w Write) check(path key.Path) error {
	if err := w.checkNode(path); err != nil {
		return InvalidWrite(path, err)
	}
	for k, child := range w.Children {
		if err := key.Check(k); err != nil {
			return InvalidWrite(path, err)
		}
		if err := child.check(append(path, k)); err != nil {
			return err
		}
	}
	return nil
}

// InvalidWrite returns an error that matches [ErrInvalidWrite] and names the
// path and the cause.
func InvalidWrite(path key.Path, cause error) error {
	return fmt.Errorf("%w at %.400s: %w", ErrInvalidWrite, path, cause)
}
