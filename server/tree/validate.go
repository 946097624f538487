package tree

import (
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// ValidateWith sets the function that can refuse each commit which changes the application's
// data, unless the commit's author has such a function. Restores are not validated. It is for
// package server.
func (t *Tree) ValidateWith(validate func(write.Change) error) { t.validator.Store(&validate) }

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
	return validate(write.Change{Before: x.rootBefore(), After: x.Root(), Nodes: nodes})
}

// userChange returns the commit's change without the keys that only the server writes.
func (x *Txn) userChange() (*graph.Graph, error) {
	if !x.hasServerChange {
		return x.change, nil
	}
	nodes := new(graph.Graph)
	for n := range x.change.Snapshot().Nodes() {
		err := x.checkTopKey(n.Key)
		if err == nil {
			nodes.PutAt(nil, n)
		} else if !errors.Is(err, graph.ErrInvalidWrite) {
			return nil, err
		}
	}
	return nodes, nil
}
