package cache

import "sync/atomic"

// Lookups counts how often a cache had all that it was asked for, and how often it
// had to ask its source.
type Lookups struct{ Hits, Misses atomic.Uint64 }

func (l *Lookups) count(hit bool) {
	switch {
	case l == nil:
	case hit:
		l.Hits.Add(1)
	default:
		l.Misses.Add(1)
	}
}
