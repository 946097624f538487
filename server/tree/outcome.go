package tree

import (
	"encoding/json"
	"errors"
	"sort"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/wire"
)

// storeOutcome ends the commit with an outcome, and returns that with its clock.
func (x *Txn) storeOutcome(path key.Path, o write.Outcome) (write.Outcome, error) {
	text, _ := json.Marshal(o) // a number and two strings always have a JSON form
	// The write has been finished or undone, so the outcome needs a Txn of its own.
	own := x.tree.newTxn(x.tx, x.reader.index)
	own.privileged = true
	p, err := own.Place(path, repo.Primitive{Value: repo.NewText(string(text)), Datatype: DatatypeJSON, Live: true, Archival: true})
	if err != nil {
		return o, err
	}
	o.Clock = graph.Clock(p.ID)
	return o, own.finish()
}

// lastOutcome returns the outcome at a path. Its Seq is zero if there is none.
func (s *Snapshot) lastOutcome(path key.Path) (write.Outcome, error) {
	id, err := s.Find(path)
	o := write.Outcome{Clock: graph.Clock(id)}
	if id == 0 {
		return o, err
	}
	p, err := s.view.Get(id)
	if err != nil {
		return o, err
	}
	err = json.Unmarshal([]byte(p.Value.String), &o)
	return o, err
}

// earlierOutcome returns the outcome of a write whose number is not above that of the last.
// A client's numbers only rise, so a binary search over the clocks finds it.
func (s *Snapshot) earlierOutcome(path key.Path, seq uint64, last write.Outcome) (write.Outcome, error) {
	if last.Seq == seq {
		return last, nil
	}
	var failure error
	found := last
	sort.Search(int(last.Clock), func(clock int) bool {
		o, err := s.At(graph.Clock(clock)).lastOutcome(path)
		failure = errors.Join(failure, err)
		if o.Seq >= seq && o.Seq < found.Seq {
			found = o
		}
		return o.Seq >= seq
	})
	if found.Seq != seq && failure == nil {
		failure = wire.Conflict.Errorf("write %d was not carried out, and cannot be now that later ones of its client have", seq)
	}
	return found, failure
}
