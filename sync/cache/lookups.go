package cache

import "sync/atomic"

// Lookups counts the look-ups that a cache answered in full (Hits), and those for
// which it had to ask its source (Misses).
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
