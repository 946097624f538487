package repo

import "encoding/binary"

// pageSize is the number of primitives under one Pebble key.
const pageSize = 64

func pageOf(id ID) (number uint64, slot int) {
	return uint64(id-1) / pageSize, int((id - 1) % pageSize)
}

// A page is a run of the log. On disk it is a header followed by entries, each
// either a record or the news that one of the page's primitives has been
// versioned. It grows through Pebble's concatenating merge, so a commit writes
// only what it adds. In memory a page is never changed once others can see it.
type page struct {
	number   uint64
	checksum uint64 // of the log before this page
	base     Timestamp
	records  []string
	next     *[pageSize]ID // nil if nothing here has been versioned
	bytes    int
}

func appendPageHeader(b []byte, p *page) []byte {
	return binary.AppendUvarint(binary.BigEndian.AppendUint64(b, p.checksum), uint64(p.base))
}

func appendRecordEntry(b []byte, record string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(record))<<1), record...)
}

func appendNextEntry(b []byte, slot int, next ID) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(slot)<<1|1), uint64(next))
}

func decodePage(number uint64, stored string) (*page, error) {
	r := fields{rest: stored}
	p := &page{number: number, checksum: r.fixed(8), base: Timestamp(r.uvarint()), records: make([]string, 0, pageSize), bytes: len(stored)}
	for r.rest != "" {
		switch head := r.uvarint(); {
		case head&1 == 0:
			p.records = append(p.records, r.take(head>>1))
		case head>>1 < pageSize:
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

// clone returns a page that the writer may change. The two share their
// records, since the writer only appends beyond those that readers can see.
func (p *page) clone() *page {
	c := *p
	if p.next != nil {
		c.next = new(*p.next)
	}
	return &c
}

func (p *page) memory() int64 {
	const overhead = pageSize*(16+8) + 200
	return int64(p.bytes + overhead)
}
