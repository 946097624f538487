package repo

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// Reader is for making many reads of one view: it keeps its position in the log and in
// the indexes between calls. It is not safe for concurrent use.
type Reader struct {
	view View

	lastPage   *page
	lastNumber uint64

	runs *pebble.Iterator // over the postings; nil until it is needed
	key  []byte           // a buffer for seek keys
	run  []ID             // a buffer for visiting a run backwards
}

// NewReader returns a reader, which must be closed.
func (v View) NewReader() *Reader { return &Reader{view: v} }

// Close releases the reader.
func (r *Reader) Close() (err error) {
	if r.runs != nil {
		err = r.runs.Close()
		r.runs = nil
	}
	return err
}

func (r *Reader) checkInView(id ID) error {
	if id == 0 || Clock(id) > r.view.clock {
		return fmt.Errorf("primitive %d of %d: %w", id, r.view.clock, ErrNotFound)
	}
	return nil
}

func (r *Reader) page(id ID) (_ *page, slot int, err error) {
	number, slot := pageOf(id)
	if r.lastPage == nil || r.lastNumber != number {
		r.lastPage, err = r.view.history.pages.get(number)
		if err != nil {
			return nil, 0, err
		}
		r.lastNumber = number
	}
	if slot >= r.lastPage.records {
		err = fmt.Errorf("page %d of the log is too short: %w", number, ErrCorrupt)
	}
	return r.lastPage, slot, err
}

// Get is like [View.Get], but fills in p.
func (r *Reader) Get(id ID, p *Primitive) error {
	if err := r.checkInView(id); err != nil {
		return err
	}
	if pending := r.view.pending(id); pending != nil {
		*p = *pending
		return nil
	}
	page, slot, err := r.page(id)
	if err != nil {
		return err
	}
	hasValueKey, err := decodeRecord(p, page.record(slot), id, page.base, r.view.database)
	if hasValueKey && err == nil {
		p.Value.String, err = r.longValue(id)
	}
	if err != nil {
		return fmt.Errorf("primitive %d: %w", id, err)
	}
	return nil
}

// longValue fetches a value that is stored under a key of its own.
func (r *Reader) longValue(id ID) (string, error) {
	value, found, err := r.view.history.fetch(numberKey(valueSpace, uint64(id)))
	if err == nil && !found {
		return "", ErrCorrupt
	}
	return value, err
}

// Next is like [View.Next].
func (r *Reader) Next(id ID) (ID, error) {
	if err := r.checkInView(id); err != nil {
		return 0, err
	}
	var next ID
	if r.view.group != nil {
		next = r.view.group.next[id]
	}
	if next == 0 && r.view.pending(id) == nil {
		page, slot, err := r.page(id)
		if err != nil {
			return 0, err
		}
		if page.next != nil {
			next = page.next[slot]
		}
	}
	if Clock(next) > r.view.clock {
		return 0, nil
	}
	return next, nil
}

// Newest returns the last version in the view of a primitive's lineage.
func (r *Reader) Newest(id ID) (ID, error) {
	next, err := r.Next(id)
	if next == 0 {
		return id, err
	}
	var p Primitive
	if err := r.Get(next, &p); err != nil {
		return next, err
	}
	later := Range{First: next, Last: ID(r.view.clock), Descending: true}
	err = r.Postings(term.Lineage.ID(uint64(p.Origin)), later, func(newest ID) bool {
		next = newest
		return false
	})
	return next, err
}
