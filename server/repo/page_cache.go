package repo

import (
	"fmt"
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// pageCache holds the most recently used pages, up to a number of bytes.
//
// An LRU list under a mutex decides which pages stay. So that a hit usually takes no
// lock, a direct-mapped table of slots stands in front of the list. A hit in a slot
// cannot move the page in the list, so it sets the slot's referenced flag instead, and
// eviction gives a flagged page a second chance.
type pageCache struct {
	history *history
	limit   int64
	// slots is indexed by the low bits of a page's number. Of the pages that share a slot,
	// it holds one. Readers need no lock; a slot's page changes only under mu.
	slots []pageSlot

	// loading is held shared from reading a page to caching it, and exclusively
	// to install a commit's pages, so that an old page never replaces a new one.
	loading sync.RWMutex

	mu    sync.Mutex
	pages *simplelru.LRU[uint64, *page]
	used  int64
}

type pageSlot struct {
	page       atomic.Pointer[page]
	referenced atomic.Bool // the page was read since eviction last considered it
}

func newPageCache(h *history, limit int64) *pageCache {
	const usualPageBytes, maxSlots = 2 << 10, 1 << 20
	expectedPages := min(limit/usualPageBytes, maxSlots)
	slots := 1 << bits.Len64(uint64(expectedPages/2)) // a power of two
	c := &pageCache{history: h, limit: limit, slots: make([]pageSlot, slots)}
	// The only error is a size that is not positive.
	c.pages, _ = simplelru.NewLRU(math.MaxInt, func(number uint64, p *page) {
		c.used -= p.memory()
		c.slot(number).page.CompareAndSwap(p, nil)
	})
	return c
}

func (c *pageCache) slot(number uint64) *pageSlot { return &c.slots[number&uint64(len(c.slots)-1)] }

func (c *pageCache) get(number uint64) (*page, error) {
	s := c.slot(number)
	if p := s.page.Load(); p != nil && p.number == number {
		if !s.referenced.Load() {
			s.referenced.Store(true)
		}
		return p, nil
	}
	c.mu.Lock()
	p, cached := c.pages.Get(number)
	if cached {
		s.page.Store(p)
	}
	c.mu.Unlock()
	if cached {
		return p, nil
	}
	return c.load(number)
}

// load reads a page from Pebble and caches it.
func (c *pageCache) load(number uint64) (*page, error) {
	c.loading.RLock()
	defer c.loading.RUnlock()
	var p *page
	stored, _, err := c.history.fetch(numberKey(pageSpace, number))
	if err == nil {
		p, err = decodePage(number, stored)
	}
	if err != nil {
		return nil, fmt.Errorf("page %d of the log: %w", number, err)
	}
	c.put(p)
	return p, nil
}

// install caches the pages that a group has changed, once the group is on disk.
func (c *pageCache) install(pages map[uint64]*dirtyPage) {
	c.loading.Lock()
	defer c.loading.Unlock()
	for _, d := range pages {
		c.put(d.page)
	}
}

func (c *pageCache) put(p *page) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pages.Remove(p.number)
	c.pages.Add(p.number, p)
	c.slot(p.number).page.Store(p)
	c.used += p.memory()
	c.evict()
}

// evict drops the oldest pages until the cache is within its limit. The caller holds mu.
func (c *pageCache) evict() {
	secondChances := 0 // bounded, because readers may keep setting flags
	for c.used > c.limit && c.pages.Len() > 1 {
		number, oldest, _ := c.pages.GetOldest()
		s := c.slot(number)
		referenced := false
		if secondChances < c.pages.Len() && s.page.Load() == oldest {
			referenced = s.referenced.Swap(false)
		}
		if referenced {
			c.pages.Get(number) // Get makes the page the newest.
			secondChances++
		} else {
			c.pages.RemoveOldest()
		}
	}
}
