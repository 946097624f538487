package repo

import (
	"encoding/binary"
	"errors"
	"iter"

	"github.com/cockroachdb/pebble/v2"
)

// A term is something that primitives are looked up by. Its postings are the
// IDs that have it, ascending, stored as one run for each group commit.
type term struct {
	kind byte // a Linkage, or lineageTerm
	id   ID
}

// lineageTerm lists the versions that followed an original.
const lineageTerm = 4

func termsOf(p *Primitive) iter.Seq[term] {
	return func(yield func(term) bool) {
		for l, target := range p.Links {
			if target != 0 && !yield(term{byte(l), target}) {
				return
			}
		}
		if p.Previous != 0 {
			yield(term{lineageTerm, p.Origin})
		}
	}
}

// idBytes is enough for the 34 bits of a serial.
const idBytes = 5

// key returns the key of the run that starts at first.
func (t term) key(first ID) []byte {
	b := append(make([]byte, 0, 2+2*idBytes), postingSpace, t.kind)
	for _, id := range [...]ID{t.id, first} {
		b = binary.BigEndian.AppendUint32(append(b, byte(id>>32)), uint32(id))
	}
	return b
}

func (g *group) writePostings() error {
	var steps []byte
	for t, ids := range g.postings {
		if len(ids) == 0 {
			continue
		}
		steps = steps[:0]
		for i := 1; i < len(ids); i++ {
			steps = binary.AppendUvarint(steps, uint64(ids[i]-ids[i-1]))
		}
		if err := g.batch.Set(t.key(ids[0]), steps, nil); err != nil {
			return err
		}
	}
	return nil
}

// run yields the IDs of the run that the iterator is on.
func run(it *pebble.Iterator) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		first, steps := fields{rest: string(it.Key()[len(it.Key())-idBytes:])}, fields{rest: string(it.Value())}
		for id := ID(first.fixed(idBytes)); yield(id) && steps.rest != ""; {
			id += ID(steps.uvarint())
		}
	}
}

// runs returns an iterator over the stored runs of t that start inside the view.
func (v View) runs(t term) (*pebble.Iterator, error) {
	return v.repo.db.NewIter(&pebble.IterOptions{LowerBound: t.key(0), UpperBound: t.key(ID(v.clock + 1))})
}

func (v View) pendingPostings(t term) []ID {
	if v.group == nil {
		return nil
	}
	return v.group.postings[t]
}

func (v View) postings(t term) iter.Seq2[ID, error] {
	return func(yield func(ID, error) bool) {
		it, err := v.runs(t)
		if err != nil {
			yield(0, err)
			return
		}
		more := true
		visit := func(id ID) bool {
			more = Clock(id) > v.clock || yield(id, nil)
			return more
		}
		for it.First(); more && it.Valid(); it.Next() {
			run(it)(visit)
		}
		if err := it.Close(); err != nil && more {
			yield(0, err)
			return
		}
		for _, id := range v.pendingPostings(t) {
			if !more || !visit(id) {
				return
			}
		}
	}
}

func (v View) lastPosting(t term) (last ID, err error) {
	keep := func(id ID) bool {
		if Clock(id) <= v.clock {
			last = id
		}
		return last == id
	}
	for _, id := range v.pendingPostings(t) {
		keep(id)
	}
	if last != 0 {
		return last, nil
	}
	it, err := v.runs(t)
	if err != nil {
		return 0, err
	}
	if it.Last() {
		run(it)(keep)
	}
	return last, errors.Join(it.Error(), it.Close())
}

// Referrers yields, in ascending order, every primitive whose linkage points
// to target: old versions and tombstones too. It ends after an error.
func (v View) Referrers(l Linkage, target ID) iter.Seq2[ID, error] {
	return v.postings(term{byte(l), target})
}
