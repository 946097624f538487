package tree

import (
	"cmp"
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Draft is a write whose details depend on what it finds in the tree.
type Draft struct {
	// ID, unless empty, gives it one effect however often its author sends it. It
	// takes the place of a client's id.
	ID string
	// Outline does at least as much as the write will, and is what the author needs
	// the right to. Asking for the details instead would tell of hidden ones.
	Outline graph.Write
	// Complete is called in the write's turn. It returns the write, and a number above
	// zero that is kept with the ID.
	Complete func(root Node) (w graph.Write, receipt uint64)
}

// DraftCommit is a draft that has been queued.
type DraftCommit struct{ onceCommit }

// Receipt returns the number that the draft was given when it was carried out. It is
// valid once Wait has succeeded.
func (c *DraftCommit) Receipt() uint64 { return c.outcome.Seq }

// WriteDraft queues a draft. A refusal is not recorded, so a copy is judged anew.
func (t *Tree) WriteDraft(ctx context.Context, d Draft) *DraftCommit {
	refusal := d.Outline.Check() // here, to spare the one writer
	if unavailable := t.refusal.Load(); unavailable != nil {
		refusal = unavailable
	}
	c, author := new(DraftCommit), AuthorOf(ctx)
	c.Commit = t.repo.Submit(ctx, func(tx *repo.Tx) error {
		return tx.ReadIndex(func(index *repo.Index) (err error) {
			x := t.newTxn(tx, index)
			if d.ID != "" {
				c.outcome, err = x.lastOutcome(outcomePath(author.User, d.ID))
				if err != nil || c.outcome.Seq != 0 {
					return err
				}
			}
			if refusal != nil {
				return refusal
			}
			before := x.At(graph.Clock(x.start)).Root()
			author, err = x.permitOutline(author, before, d.Outline)
			if err != nil {
				return err
			}
			w, receipt := d.Complete(before)
			if err := before.Err(); err != nil {
				return err
			}
			if d.ID != "" {
				c.outcome, err = t.attempt(tx, index, author, w, wire.Once{Client: d.ID, Seq: receipt}, nil, true)
				return err
			}
			err = x.writeAs(author, w)
			if err == nil {
				err = x.finish()
			}
			c.outcome = outcome{Seq: receipt, clock: tx.Clock()}
			return err
		})
	})
	return c
}

// permitOutline asks for the right to an outline, before any work is done on the
// details. It returns the author who then has the right to those.
func (x *Txn) permitOutline(a Author, before Node, outline graph.Write) (_ Author, err error) {
	for k := range outline.Children {
		err = cmp.Or(err, x.guard(k))
	}
	if err != nil || a.Permit == nil {
		return a, err
	}
	permit, spent := a.Permit, false
	confirm, err := permit(before, outline)
	a.Permit = func(before Node, w graph.Write) (func(Node, error) error, error) {
		if spent { // on the details, so this is a trigger writing in the author's name
			return permit(before, w)
		}
		spent = true
		return confirm, nil
	}
	return a, err
}
