package live

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/graph"
)

// One change may hit many subscriptions. The holder of the hub's lock then refreshes them on all
// cores, with one goroutine for each subscription at a time.
//
// Subscriptions share the trie, the hub's lists and the sessions' lists of changed watches. So a
// goroutine holds Hub.sharedMu while it refreshes. It gives that lock up for the slow steps, which
// are reading, deciding and comparing (unlocked). Those use only what never changes and what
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
			sub.waited = 0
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

// unlocked gives up sharedMu for a slow step of a refresh.
func (s *subscription) unlocked(step func()) {
	if s.hub.isParallel {
		s.hub.sharedMu.Unlock()
		defer s.lockShared()
	}
	step()
}

// locked takes sharedMu again for a part of an unlocked step.
func (s *subscription) locked(part func()) {
	if s.hub.isParallel {
		s.lockShared()
		defer s.hub.sharedMu.Unlock()
	}
	part()
}

func (s *subscription) lockShared() {
	start := time.Now()
	s.hub.sharedMu.Lock()
	s.waited += time.Since(start)
}

// wasHeldUp reports whether a refresh has missed its deadline mostly by waiting for other subscriptions.
func (s *subscription) wasHeldUp(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) && s.waited > costlyTime/2
}
