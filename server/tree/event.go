package tree

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Event is one node's change. It is valid until the trigger returns.
type Event struct {
	// Variables holds the keys that the pattern's variables stand for.
	Variables map[string]string
	// Old is the node before the change. New is the node as it is now, and Root the tree.
	Old, New, Root Node
	// User has made the write. It is empty for the program, and for a client without a token.
	User string

	round *round
}

// Settled returns the event's node as the change left it. Unlike New it does not show
// what triggers have written since, so it is the Old of the next event for that node.
func (e *Event) Settled() Node { return e.round.txn.At(e.round.end).Root().Get(e.Old.Path()...) }

// Changed returns, in order, the keys of a branch's children at or under which the change has
// written or deleted something. The path to the branch starts at the event's node.
func (e *Event) Changed(path ...string) (keys []string) {
	before := e.Old.Get(path...)
	changed := e.round.change.Lookup(before.Path()...)
	if changed.Kind == graph.KindUnknown {
		return nil
	}
	if changed.Kind != graph.KindBranch {
		changed.Children = node.EmptyBranch
	}
	// EachChanged returns only the errors of this function, which has none.
	_ = node.EachChanged(Pattern{{Variable: true}}, changed.Children, before, func(child key.Path) error {
		keys = append(keys, child[len(child)-1])
		return nil
	})
	return keys
}

// Write adds a Go value to the commit, as [graph.WriteOf] reads it, at a path from the root.
// Read and write rules do not apply to it. Triggers and validation do.
func (e *Event) Write(value any, path ...string) error {
	w, err := graph.WriteOf(value)
	if err != nil {
		return e.note(err)
	}
	return e.note(e.round.txn.Write(w.At(path...)))
}

// WriteAsUser adds a write to the commit if the access rules would allow it to whoever
// made the change. No rule applies if a trigger made it.
func (e *Event) WriteAsUser(w graph.Write) error {
	if err := w.Check(); err != nil {
		return e.note(err)
	}
	x := e.round.txn
	commitsAuthor := x.author
	defer func() { x.author = commitsAuthor }()
	confirm, err := x.authorize(e.round.author, w)
	if err != nil {
		return e.note(err)
	}
	return e.note(confirm(x.merge(w)))
}

// Keep adds a write to the commit that may reach what only the server writes: indexes,
// and top-level keys that start with $.
func (e *Event) Keep(w graph.Write) error {
	if err := w.Check(); err != nil {
		return e.note(err)
	}
	return e.note(e.round.txn.mergePrivileged(w))
}

// Unlist deletes links of one index that the trigger keeps, and each group that this leaves empty.
func (e *Event) Unlist(entries []key.Path) error {
	return e.note(e.round.txn.indexWriter().DeleteLinks(entries))
}

// Declare adds indexes that [Tree.Declare] never drops. They are complete at once, so
// their sources must have had no rows before this commit.
func (e *Event) Declare(indexes ...Index) error {
	wanted, err := index.NewCatalog(indexes)
	if err != nil {
		return err
	}
	stored, err := e.round.txn.indexes()
	if err != nil {
		return err
	}
	for name, d := range wanted {
		if d.Upkeep == Configured {
			return fmt.Errorf("the index %s needs an Upkeep", d.Path)
		}
		if stored[name] != nil {
			return fmt.Errorf("the index %s cannot be made, since another has that name", d.Path)
		}
	}
	maps.Copy(wanted, stored)
	return e.note(e.round.txn.reconcileIndexes(wanted))
}

// note returns the error of a trigger's write, and makes it fail the commit even if the
// trigger ignores it. A part of that write may have been applied.
func (e *Event) note(err error) error {
	x := e.round.txn
	x.triggerErr = cmp.Or(x.triggerErr, err)
	return err
}
