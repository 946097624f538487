package repo

// An indexCache holds the keys of the [Index] that the writer has recently read. Each
// write to the tree looks up the path to its node, and Pebble takes microseconds for
// every step. The cache must be reset whenever writes to the index are undone.
type indexCache struct {
	entries map[string]indexCacheEntry
	bytes   int
}

type indexCacheEntry struct {
	value string
	found bool
}

const (
	maxIndexCacheBytes   = 1 << 20
	indexCacheEntryBytes = 64 // an entry's overhead, beyond its key and value
)

func (c *indexCache) reset() { *c = indexCache{} }

// add caches an entry. If the cache is full, add empties it first.
func (c *indexCache) add(key []byte, e indexCacheEntry) {
	if c.entries == nil || c.bytes > maxIndexCacheBytes {
		*c = indexCache{entries: map[string]indexCacheEntry{}}
	}
	c.entries[string(key)] = e
	c.bytes += len(key) + len(e.value) + indexCacheEntryBytes
}

// update records a write if its key is cached. Most written keys are never read by the
// writer, so caching them would only push out useful ones.
func (c *indexCache) update(key, value []byte, found bool) {
	if _, cached := c.entries[string(key)]; cached {
		c.add(key, indexCacheEntry{string(value), found})
	}
}
