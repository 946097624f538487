package repo

// indexCache holds what the writer has lately read or written of the index. Each write to the
// tree looks up the way to its node, and Pebble takes microseconds for every step.
// It must be dropped whenever writes to the index are taken back.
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
	indexCacheEntryBytes = 64 // beside the key and the value
)

func (r *indexCache) reset() { *r = indexCache{} }

func (r *indexCache) add(key []byte, e indexCacheEntry) {
	if r.entries == nil || r.bytes > maxIndexCacheBytes {
		*r = indexCache{entries: map[string]indexCacheEntry{}}
	}
	r.entries[string(key)] = e
	r.bytes += len(key) + len(e.value) + indexCacheEntryBytes
}

// update notes a write. Most are of keys that are never read here, and those stay out.
func (r *indexCache) update(key, value []byte, found bool) {
	if _, cached := r.entries[string(key)]; cached {
		r.add(key, indexCacheEntry{string(value), found})
	}
}
