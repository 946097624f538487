package repo

import (
	"github.com/cespare/xxhash/v2"
)

// A dirtyPage is a private copy of a page that a group changes.
type dirtyPage struct {
	*page
	added []byte // the bytes that the group appends to the stored page
	isNew bool
}

// encode puts the group's primitives and the new head into the batch. It
// returns the changed pages, by number, as they will be after the commit.
func (g *group) encode() (map[uint64]*dirtyPage, error) {
	pages, err := g.writeLog()
	if err != nil {
		return nil, err
	}
	return pages, g.batch.Set([]byte{headSpace}, g.end.encode(), nil)
}

// writeLog adds the group's primitives to their pages, extends the checksum over them,
// and puts the additions into the batch.
func (g *group) writeLog() (map[uint64]*dirtyPage, error) {
	dirty := map[uint64]*dirtyPage{}
	var record []byte
	for i := range g.primitives {
		p := &g.primitives[i]
		if number, slot := pageOf(p.ID); slot == 0 {
			fresh := &page{number: number, checksum: g.end.checksum, base: p.Timestamp}
			dirty[number] = &dirtyPage{page: fresh, added: appendPageHeader(nil, fresh), isNew: true}
		}
		d, _, err := g.editPage(dirty, p.ID)
		if err != nil {
			return nil, err
		}
		record = appendRecord(record[:0], p, d.base, g.isForeign(p))
		d.addRecord(len(d.stored) + len(d.added))
		d.added = appendRecordEntry(d.added, record)
		g.end.checksum = chainChecksum(g.end.checksum, xxhash.Sum64(record))
		if p.Previous != 0 {
			previous, slot, err := g.editPage(dirty, p.Previous)
			if err != nil {
				return nil, err
			}
			previous.setNext(slot, p.ID)
			previous.added = appendNextEntry(previous.added, slot, p.ID)
		}
		if err := g.writeSideKeys(p); err != nil {
			return nil, err
		}
	}
	for number, d := range dirty {
		d.stored += string(d.added)
		write := g.batch.Merge
		if d.isNew {
			write = g.batch.Set
		}
		if err := write(numberKey(pageSpace, number), d.added, nil); err != nil {
			return nil, err
		}
	}
	return dirty, nil
}

// editPage returns the dirty page that holds an ID, and the ID's slot in it. The first
// edit of a page copies it from the cache.
func (g *group) editPage(dirty map[uint64]*dirtyPage, id ID) (*dirtyPage, int, error) {
	number, slot := pageOf(id)
	if dirty[number] == nil {
		stored, err := g.history.pages.get(number)
		if err != nil {
			return nil, 0, err
		}
		dirty[number] = &dirtyPage{page: stored.clone()}
	}
	return dirty[number], slot, nil
}

// writeSideKeys stores the parts of p that have keys of their own: a long value and a
// foreign GUID.
func (g *group) writeSideKeys(p *Primitive) error {
	if needsValueKey(p) {
		if err := g.batch.Set(numberKey(valueSpace, uint64(p.ID)), []byte(p.Value.String), nil); err != nil {
			return err
		}
	}
	if g.isForeign(p) {
		return g.batch.Set(foreignKey(p.GUID), numberKey(0, uint64(p.ID))[1:], nil)
	}
	return nil
}
