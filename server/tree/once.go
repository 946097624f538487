package tree

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sort"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// An outcome is what became of a client's numbered write. The last one is a leaf
// under $clients, and the earlier ones are that leaf's older versions. Each ends
// the commit of its write, so its ID is the write's clock.
type outcome struct {
	Seq   uint64      `json:"seq"`
	Error *wire.Error `json:"error,omitempty"`
	clock graph.Clock
}

// outcomePath has the user's name in the middle, which is empty for nobody's.
func outcomePath(user, client string) key.Path { return key.Path{"$clients", user, client} }

// final are the refusals that trying again would not change.
var final = []wire.Code{wire.BadRequest, wire.BadWrite, wire.Conflict, wire.Forbidden, wire.TooLarge}

// WriteOnce is Write for one that may be sent again, and then has no further
// effect and the same answer. Admit, unless nil, can refuse it. It is called in
// the write's turn, so that it sees a restore that was ahead in the queue.
func (t *Tree) WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) live.Commit {
	refusal := w.Check() // here, to spare the one writer
	c, unavailable, author := new(onceCommit), t.refusal.Load(), AuthorOf(ctx)
	path := outcomePath(author.User, once.Client)
	c.Commit = t.repo.Submit(ctx, func(tx *repo.Tx) error {
		return tx.ReadIndex(func(index *repo.Index) (err error) {
			x := t.newTxn(tx, index)
			last, err := x.lastOutcome(path)
			switch {
			case err != nil:
				return err
			case once.Seq <= last.Seq:
				c.outcome, err = x.outcomeOf(path, once, last)
				return err
			case unavailable != nil:
				return unavailable
			case once.After > last.Seq:
				return wire.Unavailable.Errorf("write %d has not been carried out; send that again first", once.After)
			}
			if admit != nil {
				refusal = cmp.Or(admit(), refusal)
			}
			stranger := author.User == "" && author.Permit != nil && last.Seq == 0
			c.outcome, err = t.attempt(tx, index, author, w, once, refusal, stranger)
			return err
		})
	})
	return c
}

// attempt carries out a write, or nothing of it, and records which. A stranger has
// shown no right to write, and must not be able to fill the disk with refusals.
func (t *Tree) attempt(tx *repo.Tx, index *repo.Index, author Author, w graph.Write, once wire.Once, refusal error, stranger bool) (o outcome, err error) {
	x := t.newTxn(tx, index)
	if refusal == nil {
		refusal = x.writeAs(author, w)
		if refusal == nil {
			refusal = x.finish()
		}
	}
	o.Seq = once.Seq
	if refusal != nil {
		o.Error = wire.ErrorOf(refusal)
		if stranger || !slices.Contains(final, o.Error.Code) {
			return o, refusal
		}
		if err := tx.Undo(); err != nil {
			return o, err
		}
	}
	text, _ := json.Marshal(o) // a number and two strings cannot fail
	x = t.newTxn(tx, index)
	x.privileged = true
	p, err := x.Place(outcomePath(author.User, once.Client), repo.Primitive{Value: repo.NewText(string(text)), Datatype: DatatypeJSON, Live: true, Archival: true})
	o.clock = graph.Clock(p.ID)
	if err != nil {
		return o, err
	}
	return o, x.finish()
}

func (s *Snapshot) lastOutcome(path key.Path) (o outcome, err error) {
	id, err := s.Find(path)
	if id == 0 {
		return o, err
	}
	p, err := s.view.Get(id)
	o.clock = graph.Clock(id)
	if err == nil {
		err = json.Unmarshal([]byte(p.Value.String), &o)
	}
	return o, err
}

// outcomeOf finds the outcome of a write that is not after the last.
func (s *Snapshot) outcomeOf(path key.Path, once wire.Once, last outcome) (outcome, error) {
	var failure error
	if found := last; last.Seq != once.Seq {
		sort.Search(int(last.clock), func(clock int) bool {
			o, err := s.At(graph.Clock(clock)).lastOutcome(path)
			failure = errors.Join(failure, err)
			if o.Seq >= once.Seq && o.Seq < found.Seq {
				found = o
			}
			return o.Seq >= once.Seq
		})
		last = found
	}
	if last.Seq != once.Seq && failure == nil {
		failure = wire.Conflict.Errorf("write %d was not carried out, and cannot be now that later ones of its client have", once.Seq)
	}
	return last, failure
}

type onceCommit struct {
	writeCommit
	outcome outcome
}

func (c *onceCommit) Wait() (graph.Clock, error) {
	if _, err := c.writeCommit.Wait(); err != nil {
		return 0, err
	}
	if c.outcome.Error != nil {
		return 0, c.outcome.Error
	}
	return c.outcome.clock, nil
}

// Settled returns the number of a client's last write that a view reflects.
func (*Tree) Settled(ctx context.Context, view *cache.View, client string) (uint64, error) {
	path := outcomePath(AuthorOf(ctx).User, client)
	found, err := view.Shallow(ctx, new(query.Node).Target(path))
	var o outcome
	if n := found.Lookup(path...); n.Kind == graph.KindLeaf {
		err = json.Unmarshal([]byte(n.Value.Text()), &o)
	}
	return o.Seq, err
}
