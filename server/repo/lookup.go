package repo

import (
	"encoding/binary"
	"slices"

	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// Range is the IDs from First to Last, both included, and the direction in which
// they are visited.
type Range struct {
	First, Last ID
	Descending  bool
}

// openIterator opens the iterator over the postings on first use.
func (r *Reader) openIterator() (err error) {
	if r.runs == nil {
		r.runs, err = r.view.history.postingsIterator(r.view.durableClock())
	}
	return err
}

func (r *Reader) runKey(t term.Term, first ID) []byte {
	r.key = appendRunKey(r.key[:0], t, first)
	return r.key
}

// onRunOf reports whether the iterator is on a run of t.
func (r *Reader) onRunOf(t term.Term) bool {
	if !r.runs.Valid() {
		return false
	}
	found, _ := splitRunKey(r.runs.Key())
	return string(found) == string(t)
}

// visitRun visits the IDs of the iterator's run that lie in a range. It returns
// false if no further run in that direction is wanted.
func (r *Reader) visitRun(within Range, visit func(ID) bool) bool {
	_, id := splitRunKey(r.runs.Key())
	r.run = r.run[:0]
	for steps := r.runs.Value(); id <= within.Last; {
		if within.Descending {
			r.run = append(r.run, id)
		} else if id >= within.First && !visit(id) {
			return false
		}
		step, n := binary.Uvarint(steps)
		if n <= 0 {
			break
		}
		id += ID(step)
		steps = steps[n:]
	}
	if within.Descending {
		return visitIDs(r.run, within, visit)
	}
	return id <= within.Last
}

// visitIDs visits those of the ascending ids that lie in a range. It returns false if
// visit did, or if some ids lie below the range, so that a descending walk can end.
func visitIDs(ids []ID, within Range, visit func(ID) bool) bool {
	start, _ := slices.BinarySearch(ids, within.First)
	end, _ := slices.BinarySearch(ids, within.Last+1)
	for i := start; i < end; i++ {
		id := ids[i]
		if within.Descending {
			id = ids[end-1-(i-start)]
		}
		if !visit(id) {
			return false
		}
	}
	return start == 0
}

// Postings visits the primitives in a range that have a term, old versions and
// tombstones too, until visit returns false. Visit must not use the indexes.
func (r *Reader) Postings(t term.Term, within Range, visit func(ID) bool) error {
	within.Last = min(within.Last, ID(r.view.clock))
	// Inside a Tx, the group's postings follow all those on disk.
	var pending []ID
	if r.view.group != nil {
		pending = r.view.group.currentPostings().idsOf(t)
	}
	if within.Descending {
		more := visitIDs(pending, within, visit)
		if !more {
			return nil
		}
	}
	stopped := false
	durable := within
	durable.Last = min(within.Last, ID(r.view.durableClock()))
	if r.view.durableClock() > 0 && durable.First <= durable.Last {
		if err := r.openIterator(); err != nil {
			return err
		}
		r.storedPostings(t, durable, func(id ID) bool {
			stopped = !visit(id)
			return !stopped
		})
		if err := r.runs.Error(); err != nil {
			return err
		}
	}
	if !within.Descending && !stopped {
		visitIDs(pending, within, visit)
	}
	return nil
}

// storedPostings visits the postings of t that are on disk. The iterator must be open,
// and the caller checks its error.
func (r *Reader) storedPostings(t term.Term, within Range, visit func(ID) bool) {
	step := r.runs.Next
	switch {
	case within.Descending:
		step = r.runs.Prev
		r.runs.SeekLT(r.runKey(t, within.Last+1))
	case within.First <= 1:
		r.runs.SeekGE(r.runKey(t, 0))
	default:
		// The range may start inside a run.
		r.runs.SeekLT(r.runKey(t, within.First))
		if !r.onRunOf(t) && r.runs.Error() == nil {
			r.runs.SeekGE(r.key)
		}
	}
	for r.onRunOf(t) && r.visitRun(within, visit) {
		step()
	}
}

// Terms is like Postings for each term of a span, from the first to the last or,
// if backward, from the last to the first. The term that visit gets is valid
// during the call.
func (r *Reader) Terms(span term.Span, backward bool, within Range, visit func(t []byte, id ID) bool) error {
	// Two kinds of term are read separately, with Postings: those that have pending
	// postings, and the only term of a span, for which Postings can seek to the range.
	// storedTerms reads the parts of the span between them.
	var separate []term.Term
	if span == span.From.Only() {
		separate = []term.Term{span.From}
	} else if r.view.group != nil {
		separate = r.view.group.currentPostings().termsIn(span)
	}
	if backward {
		slices.Reverse(separate)
	}
	more := true
	proceed := func(t []byte, id ID) bool {
		more = visit(t, id)
		return more
	}
	for _, t := range separate {
		name := []byte(t)
		before := span
		if backward {
			before.From = t.After()
			span.To = t
		} else {
			before.To = t
			span.From = t.After()
		}
		err := r.storedTerms(before, backward, within, proceed)
		if err == nil && more {
			err = r.Postings(t, within, func(id ID) bool { return proceed(name, id) })
		}
		if err != nil || !more {
			return err
		}
	}
	return r.storedTerms(span, backward, within, visit)
}

// storedTerms is Terms for the postings that are on disk.
func (r *Reader) storedTerms(span term.Span, backward bool, within Range, visit func(t []byte, id ID) bool) error {
	within.Last = min(within.Last, ID(r.view.durableClock()))
	if span.From >= span.To || within.Last < max(within.First, 1) {
		return nil
	}
	if err := r.openIterator(); err != nil {
		return err
	}
	var t []byte
	stopped := false
	visitID := func(id ID) bool {
		stopped = !visit(t, id)
		return !stopped
	}
	seek, step := r.runs.SeekGE, r.runs.Next
	if backward {
		seek, step = r.runs.SeekLT, r.runs.Prev
	}
	// seekKeyPast returns the key from which seek finds the term after t, in the
	// direction of the walk.
	seekKeyPast := func(t term.Term) []byte {
		if !backward {
			t = t.After()
		}
		return r.runKey(t, 0)
	}
	if backward {
		seek(r.runKey(span.To, 0))
	} else {
		seek(r.runKey(span.From, 0))
	}
	for r.runs.Valid() && !stopped {
		found, _ := splitRunKey(r.runs.Key())
		if string(found) < string(span.From) || string(found) >= string(span.To) {
			break
		}
		t = append(t[:0], found...)
		if backward == within.Descending {
			r.visitRun(within, visitID)
			step()
			continue
		}
		// The runs of one term are wanted in the other direction.
		r.storedPostings(term.Term(t), within, visitID)
		if r.runs.Error() == nil {
			seek(seekKeyPast(term.Term(t)))
		}
	}
	return r.runs.Error()
}
