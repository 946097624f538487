package live

import (
	"runtime"
	"sync"

	"github.com/winnow-sync/winnow/graph"
)

// One change may hit many subscriptions. The holder of the hub's lock then refreshes them on all
// cores, with one goroutine for each subscription at a time.
//
// Subscriptions share the trie, the hub's lists and the sessions' lists of changed watches. So a
// goroutine holds Hub.sharedMu while it refreshes. It gives that lock up for the slow steps, which
// are reading, deciding and comparing (Hub.apart). Those use only what never changes and what
// belongs to their subscription, other than its questions, members and probes.

// refreshAll refreshes the subscriptions that a change has hit. It needs the hub's lock.
func (h *Hub) refreshAll(change *graph.Graph) {
	hits := h.hits(change)
	workers := min(len(hits), runtime.GOMAXPROCS(0))
	if workers <= 1 {
		for sub, own := range hits {
			sub.refresh(change, own)
		}
		return
	}
	queue := make(chan *subscription, len(hits))
	for sub := range hits {
		queue <- sub
	}
	close(queue)
	work := func() {
		for sub := range queue {
			h.sharedMu.Lock()
			sub.refresh(change, hits[sub])
			h.sharedMu.Unlock()
		}
	}
	h.isParallel = true
	var others sync.WaitGroup
	for range workers - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
	h.isParallel = false
}

// apart runs a slow step of a refresh while other subscriptions are refreshed.
func (h *Hub) apart(step func()) {
	if h.isParallel {
		h.sharedMu.Unlock()
		defer h.sharedMu.Lock()
	}
	step()
}

// inTurn is for a step that runs apart. It runs a part of that step which uses shared state.
func (h *Hub) inTurn(part func()) {
	if h.isParallel {
		h.sharedMu.Lock()
		defer h.sharedMu.Unlock()
	}
	part()
}
