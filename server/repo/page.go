package repo

import (
	"encoding/binary"
	"fmt"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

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

func decodePage(stored string) (*page, error) {
	r := fields{rest: stored}
	p := &page{checksum: r.fixed(8), base: Timestamp(r.uvarint()), records: make([]string, 0, pageSize), bytes: len(stored)}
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

// pageCache holds the most recently used pages, up to a number of bytes.
type pageCache struct {
	log   *history
	limit int64

	// loading is held shared from reading a page to caching it, and exclusively
	// to install a commit's pages, so that an old page never replaces a new one.
	loading sync.RWMutex

	mu    sync.Mutex
	pages *simplelru.LRU[uint64, *page]
	used  int64
}

func newPageCache(log *history, limit int64) *pageCache {
	c := &pageCache{log: log, limit: limit}
	// The only error is a size that is not positive.
	c.pages, _ = simplelru.NewLRU(math.MaxInt, func(_ uint64, p *page) { c.used -= p.memory() })
	return c
}

func (c *pageCache) get(number uint64) (*page, error) {
	c.mu.Lock()
	p, cached := c.pages.Get(number)
	c.mu.Unlock()
	if cached {
		return p, nil
	}

	c.loading.RLock()
	defer c.loading.RUnlock()
	stored, _, err := c.log.fetch(numberKey(pageSpace, number))
	if err == nil {
		p, err = decodePage(stored)
	}
	if err != nil {
		return nil, fmt.Errorf("page %d of the log: %w", number, err)
	}
	c.put(number, p)
	return p, nil
}

func (c *pageCache) install(pages map[uint64]*draft) {
	c.loading.Lock()
	defer c.loading.Unlock()
	for number, d := range pages {
		c.put(number, d.page)
	}
}

func (c *pageCache) put(number uint64, p *page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pages.Remove(number)
	c.pages.Add(number, p)
	for c.used += p.memory(); c.used > c.limit && c.pages.Len() > 1; {
		c.pages.RemoveOldest()
	}
}
