package tree

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

func (x *Txn) checkConditions(w graph.Write, path key.Path) error {
	if w.Unchanged != nil {
		if err := x.checkUnchanged(path, *w.Unchanged); err != nil {
			return err
		}
	}
	for k, child := range w.Children {
		if err := x.checkConditions(child, append(path, k)); err != nil {
			return err
		}
	}
	return nil
}

func (x *Txn) checkUnchanged(path key.Path, since graph.Clock) error {
	if since > x.tx.Clock() {
		return graph.InvalidWrite(path, fmt.Errorf("the condition's clock %d is in the future: the tree is at %d", since, x.tx.Clock()))
	}
	// A reader at a clock inside a commit has seen none of that commit.
	wholeCommits, err := x.tx.At(since).Settled()
	if err != nil {
		return err
	}
	root, err := x.rootID()
	if err != nil {
		return err
	}
	changed, err := x.changed(root, false, path, repo.ID(wholeCommits.Clock()))
	if changed {
		return wire.Conflict.Errorf("%s has changed since clock %d; read it again and retry", path, since)
	}
	return err
}

// changed reports whether anything at or under path, inside the node id, was
// written or removed after a clock. Ended says that the node itself has been deleted
// or replaced since, and with it all that it held. The cost follows the length of the path
// and how often its branches were replaced, not the size of the subtree.
func (x *Txn) changed(id repo.ID, ended bool, path key.Path, since repo.ID) (bool, error) {
	if len(path) == 0 {
		lastChange, found, err := x.reader.index.Get(indexKey(lastChangeSpace, id, ""))
		return ended || id > since || found && readID(lastChange) > since, err
	}
	var changed bool
	var inner error
	err := x.reader.endedAfter(id, path[0], since, func(former repo.ID) bool {
		changed, inner = x.changed(former, true, path[1:], since)
		return !changed && inner == nil
	})
	err = errors.Join(err, inner)
	if changed || err != nil {
		return changed, err
	}
	child, err := x.reader.child(id, path[0])
	if child.id == 0 {
		return false, err
	}
	return x.changed(child.id, ended, path[1:], since)
}
