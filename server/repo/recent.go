package repo

// recent holds what the writer has lately read or written of the index. Each write to the
// tree looks up the way to its node, and Pebble takes microseconds for every step.
// It must be dropped whenever writes to the index are taken back.
type recent struct {
	entries map[string]recentEntry
	bytes   int
}

type recentEntry struct {
	value string
	found bool
}

const (
	maxRecentBytes   = 1 << 20
	recentEntryBytes = 64 // beside the key and the value
)

func (r *recent) drop() { *r = recent{} }

func (r *recent) add(key []byte, e recentEntry) {
	if r.entries == nil || r.bytes > maxRecentBytes {
		*r = recent{entries: map[string]recentEntry{}}
	}
	r.entries[string(key)] = e
	r.bytes += len(key) + len(e.value) + recentEntryBytes
}

// update notes a write. Most are of keys that are never read here, and those stay out.
func (r *recent) update(key, value []byte, found bool) {
	if _, held := r.entries[string(key)]; held {
		r.add(key, recentEntry{string(value), found})
	}
}
