package tree

import (
	"fmt"
	"maps"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Upkeep says who keeps an [Index].
type Upkeep string

// The kinds of upkeep.
const (
	// Configured is an index of [Tree.Declare], which lasts while that lists it.
	Configured Upkeep = ""
	// ByTree is one that a trigger has declared, and the tree fills like any other.
	ByTree Upkeep = "tree"
	// ByTrigger is one whose links the trigger writes, with [Event.Keep]. Each leads to
	// a row or into it, and is hidden with any of that row's fields in By.
	ByTrigger Upkeep = "trigger"
)

// Settled returns the event's node as the change left it. Unlike New it does not show
// what triggers have written since, so it is the Old of the next event for that node.
func (e *Event) Settled() Node { return e.txn.At(e.end).Root().Get(e.Old.path...) }

// Changed returns, in order, the keys of those children of a branch that the change has
// written or deleted, or has had that happen under them. The path is from the event's node.
func (e *Event) Changed(path ...string) (keys []string) {
	before := e.Old.Get(path...)
	n := e.change.Lookup(before.path...)
	if n.Kind == graph.KindUnknown {
		return nil
	} else if n.Kind != graph.KindBranch {
		n.Children = emptyBranch
	}
	_ = Pattern{{Variable: true}}.eachChanged(n.Children, before, func(child key.Path) error { // which returns only this one's errors
		keys = append(keys, child[len(child)-1])
		return nil
	})
	return keys
}

// WriteAsUser adds a write to the commit if the access rules would allow it to whoever
// made the change. No rule applies if a trigger made it.
func (e *Event) WriteAsUser(w graph.Write) error {
	defer func(was Author) { e.txn.author = was }(e.txn.author)
	err := w.Check()
	if err == nil {
		err = e.txn.writeAs(e.author, w)
	}
	return e.txn.spoil(err)
}

// Keep adds a write to the commit that may reach what only the server writes: indexes,
// and top-level keys that start with $.
func (e *Event) Keep(w graph.Write) error {
	err := w.Check()
	if err == nil {
		err = e.txn.writePrivileged(w)
	}
	return e.txn.spoil(err)
}

// Unlist deletes entries of one index that the trigger keeps, and each group with its last.
func (e *Event) Unlist(entries []key.Path) error { return e.txn.spoil(e.txn.unlist(entries)) }

// Declare adds indexes that [Tree.Declare] never drops. They are complete at once, so
// their sources must have had no rows before this commit.
func (e *Event) Declare(indexes ...Index) error {
	added, err := catalogOf(indexes)
	if err != nil {
		return err
	}
	had, err := e.txn.indexes()
	if err != nil {
		return err
	}
	for name, d := range added {
		if d.Upkeep == Configured {
			return fmt.Errorf("the index %s needs an Upkeep", d.Path)
		} else if had[name] != nil {
			return fmt.Errorf("the index %s cannot be made, since another has that name", d.Path)
		}
	}
	maps.Copy(added, had)
	return e.txn.spoil(e.txn.reconcile(added))
}
