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
type pageCache struct {
	history *history
	limit   int64
	// A page is in the slot that the last bits of its number name, unless another is.
	// Readers find it there without a lock. Slots change only under mu.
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
	referenced atomic.Bool // since the page's place in the order of use was settled
}

func newPageCache(log *history, limit int64) *pageCache {
	const usualPageBytes, maxSlots = 2 << 10, 1 << 20
	c := &pageCache{history: log, limit: limit, slots: make([]pageSlot, 1<<bits.Len64(uint64(min(limit/usualPageBytes, maxSlots)/2)))}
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

	c.loading.RLock()
	defer c.loading.RUnlock()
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
	for reprieved := 0; c.used > c.limit && c.pages.Len() > 1; {
		number, oldest, _ := c.pages.GetOldest()
		if s := c.slot(number); reprieved < c.pages.Len() && s.page.Load() == oldest && s.referenced.Swap(false) {
			c.pages.Get(number) // which makes it the newest
			reprieved++
		} else {
			c.pages.RemoveOldest()
		}
	}
}
