package repo

import "encoding/binary"

// pageSize is the number of primitives under one Pebble key.
const pageSize = 64

func pageOf(id ID) (number uint64, slot int) {
	return uint64(id-1) / pageSize, int((id - 1) % pageSize)
}

// A page holds pageSize consecutive primitives. On disk it is a header followed by
// entries. An entry is either a record, or a "next" entry, which says that one of the
// page's primitives has been versioned. A page grows through Pebble's concatenating
// merge, so a commit writes only what it adds. In memory, a page never changes once
// readers can see it.
type page struct {
	stored   string
	next     *[pageSize]ID // nil if nothing here has been versioned
	number   uint64
	checksum uint64 // of the log before this page
	base     Timestamp
	records  int
	// entries holds the offset in stored of each record's entry. Offsets, unlike strings,
	// give the garbage collector no pointers to follow.
	entries [pageSize]uint32
}

func (p *page) record(slot int) string {
	r := decoder{rest: p.stored[p.entries[slot]:]}
	return r.take(r.uvarint() >> 1)
}

func (p *page) addRecord(entry int) {
	p.entries[p.records] = uint32(entry)
	p.records++
}

func appendPageHeader(b []byte, p *page) []byte {
	return binary.AppendUvarint(binary.BigEndian.AppendUint64(b, p.checksum), uint64(p.base))
}

// An entry starts with a varint whose lowest bit is its kind. The other bits are the
// length of a record, or the slot that a next entry is about.

func appendRecordEntry(b []byte, record []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(record))<<1), record...)
}

func appendNextEntry(b []byte, slot int, next ID) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(slot)<<1|1), uint64(next))
}

func decodePage(number uint64, stored string) (*page, error) {
	r := decoder{rest: stored}
	p := &page{number: number, checksum: r.fixed(8), base: Timestamp(r.uvarint()), stored: stored}
	for r.rest != "" {
		entry := len(stored) - len(r.rest)
		switch head := r.uvarint(); {
		case head&1 == 0 && p.records < pageSize:
			r.take(head >> 1)
			p.addRecord(entry)
		case head&1 == 1 && head>>1 < pageSize:
			p.setNext(int(head>>1), ID(r.uvarint()))
		default:
			return nil, ErrCorrupt
		}
	}
	return p, r.err
}

func (p *page) setNext(slot int, next ID) {
	if p.next == nil {
		p.next = new([pageSize]ID)
	}
	p.next[slot] = next
}

// clone returns a page that the writer may change.
func (p *page) clone() *page {
	c := *p
	if p.next != nil {
		c.next = new(*p.next)
	}
	return &c
}

func (p *page) memory() int64 {
	const overhead = pageSize*4 + 200
	if p.next != nil {
		return int64(len(p.stored) + overhead + pageSize*8)
	}
	return int64(len(p.stored) + overhead)
}
