package tree

import (
	"context"
	"errors"
	"time"

	"github.com/winnow-sync/winnow/graph"
)

// Change is what a commit, triggers included, is about to do to the application's data.
// It is valid until the function that is given it returns.
type Change struct {
	// Before and After are the roots of the tree.
	Before, After Node
	// Nodes has each node that the commit writes or deletes, under the branches that lead
	// to it. It leaves out the indexes and the server's own keys.
	Nodes *graph.Graph
}

// ValidateWith sets the function that can refuse each commit which changes the
// application's data, whichever interface it comes from. Restores are not validated.
// The function holds up all other writes, and must not call the tree.
func (t *Tree) ValidateWith(validate func(Change) error) { t.validator.Store(&validate) }

func (x *Txn) validate() error {
	validate := x.author.Validate
	if ofTree := x.tree.validator.Load(); validate == nil && ofTree != nil {
		validate = *ofTree
	}
	if validate == nil || !x.hasUserChange {
		return nil
	}
	nodes, err := x.userChange()
	if err != nil {
		return err
	}
	return validate(Change{Before: x.At(graph.Clock(x.start)).Root(), After: x.Root(), Nodes: nodes})
}

// userChange returns the commit's change without the keys that only the server writes.
func (x *Txn) userChange() (*graph.Graph, error) {
	if !x.hasServerChange {
		return x.change, nil
	}
	nodes := new(graph.Graph)
	for n := range x.change.Snapshot().Nodes() {
		err := x.guard(n.Key)
		if err == nil {
			nodes.PutAt(nil, n)
		} else if !errors.Is(err, graph.ErrInvalidWrite) {
			return nil, err
		}
	}
	return nodes, nil
}

// errTried makes the repository undo a write that has passed all its checks.
var errTried = errors.New("the write was only tried")

// Try runs a write as ctx's author, with its rules, triggers and validation, and then
// undoes it. It returns the error that [Tree.Write] would give at the time now.
func (t *Tree) Try(ctx context.Context, w graph.Write, now time.Time) error {
	if err := w.Check(); err != nil {
		return err
	}
	_, err := t.Update(ctx, func(x *Txn) error {
		x.commitTime = now
		if err := x.writeAs(AuthorOf(ctx), w); err != nil {
			return err
		}
		if err := x.finish(); err != nil {
			return err
		}
		return errTried
	}).Wait()
	if errors.Is(err, errTried) {
		return nil
	}
	return err
}
