package live

import (
	"testing"
	"time"
)

// Census counts what a hub holds.
type Census struct{ Subscriptions, TrieNodes, Probes, Windows int }

func (h *Hub) Census() Census {
	h.mu.Lock()
	defer h.mu.Unlock()
	var c Census
	for _, relatives := range h.subscriptions {
		c.Subscriptions += len(relatives)
	}
	c.add(&h.trie)
	return c
}

// Lanes counts those that are open.
func (h *Hub) Lanes() int {
	h.lanes.mu.Lock()
	defer h.lanes.mu.Unlock()
	return len(h.lanes.open)
}

// SetCostly moves the thresholds for the rest of a test that has no hub yet.
func SetCostly(t *testing.T, size int, refresh time.Duration) {
	oldSize, oldRefresh := costlyBytes, costlyTime
	costlyBytes, costlyTime = size, refresh
	t.Cleanup(func() { costlyBytes, costlyTime = oldSize, oldRefresh })
}

func (c *Census) add(s *trieNode) {
	c.Probes += len(s.whole) + len(s.partial)
	c.Windows += s.windows.count()
	if s.children != nil {
		for _, child := range s.children.Values() {
			c.TrieNodes++
			c.add(child)
		}
	}
}

func (t *interval) count() int {
	if t == nil {
		return 0
	}
	return 1 + t.left.count() + t.right.count()
}

// Step makes the hub take in all the commits of write as one change, and returns
// the queries that the change touched.
func (h *Hub) Step(write func()) (touched map[string]bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.advance()
	write()
	touched = map[string]bool{}
	for sub := range h.hits(h.store.Latest().Since(h.view)) {
		touched[sub.query.String()] = true
	}
	h.advance()
	return touched
}
