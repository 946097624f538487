package tree

import (
	"context"
	"errors"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Apply queues a request. It is the server's one way to write a [graph.Write]. Its errors map
// to codes through [wire.ErrorOf]. Other programs use [Tree.Write].
//
// The repository's one writer runs the requests in order. In its turn, a request goes through
// these steps:
//
//  1. A numbered write that has an outcome already gets that outcome, and is done.
//  2. The author's rules are asked, the write is applied, and the rules that look at the result
//     are asked ([Txn.authorize], [Txn.merge]).
//  3. Triggers, validation and indexes follow ([Txn.finish]).
//  4. A numbered write stores its outcome. If step 2 or 3 has refused it, the commit is first
//     undone, so that it holds only the outcome.
//
// Wait returns when the commit's group is on disk and [Tree.Latest] shows it.
func (t *Tree) Apply(ctx context.Context, r write.Request) write.Commit {
	c := new(requestCommit)
	t.queue(ctx, r, c)
	return c
}

// A requestCommit is a request that has been queued.
type requestCommit struct {
	writeCommit
	outcome write.Outcome
}

func (c *requestCommit) Wait() (graph.Clock, error) {
	_, err := c.writeCommit.Wait()
	switch {
	case errors.Is(err, errTrialPassed):
		return 0, nil
	case err != nil:
		return 0, err
	case c.outcome.Error != nil:
		return 0, c.outcome.Error
	}
	return c.outcome.Clock, nil
}

func (c *requestCommit) Receipt() uint64 { return c.outcome.Seq }

func (t *Tree) queue(ctx context.Context, r write.Request, c *requestCommit) {
	readOnly := t.refusal.Load()
	c.Commit = t.repo.Submit(ctx, func(tx *repo.Tx) error {
		return tx.ReadIndex(func(index *repo.Index) (err error) {
			c.outcome, err = t.newTxn(tx, index).carryOut(&r, readOnly)
			return err
		})
	})
}

var (
	errNoAuthor = errors.New("a write has no author")
	// errTrialPassed makes the repository undo a trial that has passed all its checks.
	errTrialPassed = errors.New("the write was only tried")
)

// carryOut runs a request in its turn. An error undoes the commit. ReadOnly is why the tree
// refused writes when the request was queued, or nil.
func (x *Txn) carryOut(r *write.Request, readOnly *wire.Error) (write.Outcome, error) {
	if r.Author == nil {
		return write.Outcome{}, errNoAuthor
	}
	var last write.Outcome
	if r.IsNumbered() {
		var err error
		last, err = x.lastOutcome(write.OutcomePath(r.Author.User, r.Once.Client))
		if err != nil {
			return last, err
		}
	}
	isDraft := r.Complete != nil
	switch {
	case isDraft && last.Seq != 0:
		return last, nil
	case !isDraft && r.IsNumbered() && r.Once.Seq <= last.Seq:
		return x.earlierOutcome(write.OutcomePath(r.Author.User, r.Once.Client), r.Once.Seq, last)
	case readOnly != nil:
		return last, readOnly
	case r.Once.After > last.Seq:
		return last, wire.Unavailable.Errorf("write %d has not been carried out; send that again first", r.Once.After)
	}

	seq, refusal := x.applyRequest(r)
	outcome := write.Outcome{Seq: seq, Clock: x.tx.Clock()}
	switch {
	case refusal == nil && !r.TrialTime.IsZero():
		return outcome, errTrialPassed
	case !r.IsNumbered() || refusal != nil && !recordsRefusal(r, last, refusal):
		return outcome, refusal
	case refusal != nil:
		outcome.Error = wire.ErrorOf(refusal)
		if err := x.tx.Undo(); err != nil {
			return outcome, err
		}
	}
	return x.storeOutcome(write.OutcomePath(r.Author.User, r.Once.Client), outcome)
}

// applyRequest makes the request's changes. It returns the number of its outcome.
func (x *Txn) applyRequest(r *write.Request) (seq uint64, _ error) {
	seq = r.Once.Seq
	if err := r.Refused(); err != nil {
		return seq, err
	}
	if !r.TrialTime.IsZero() {
		x.commitTime = r.TrialTime
	}
	confirm, err := x.authorize(r.Author, r.Write)
	if err != nil {
		return seq, err
	}
	w := r.Write
	if r.Complete != nil {
		before := x.rootBefore()
		w, seq = r.Complete(before)
		if err := before.Err(); err != nil {
			return seq, err
		}
	}
	if err := confirm(x.merge(w)); err != nil {
		return seq, err
	}
	return seq, x.finish()
}

// finalCodes are the refusals that trying again would not change.
var finalCodes = []wire.Code{wire.BadRequest, wire.BadWrite, wire.Conflict, wire.Forbidden, wire.TooLarge}

// recordsRefusal reports whether the refusal of a numbered write is stored as its outcome.
// Last is the client's last outcome.
func recordsRefusal(r *write.Request, last write.Outcome, refusal error) bool {
	// A client without a token that has never written must not be able to fill the disk.
	isUnknownClient := r.Author.User == "" && r.Author.Permit != nil && last.Seq == 0
	return r.Complete == nil && !isUnknownClient && slices.Contains(finalCodes, wire.ErrorOf(refusal).Code)
}
