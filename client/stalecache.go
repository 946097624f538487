package client

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// maxTokens is the most resume tokens that a staleCache keeps.
const maxTokens = 256

// A staleCache holds data that the client has seen and that no watch keeps current. Each
// node has the clock at which it was true. Client.mu guards it.
type staleCache struct {
	cache.Bounded
	// tokens holds the resume tokens for the latest clocks in the cache.
	tokens map[graph.Clock]wire.ResumeToken
}

func newStaleCache(bytes int) staleCache {
	return staleCache{Bounded: cache.NewBounded(bytes), tokens: map[graph.Clock]wire.ResumeToken{}}
}

// add caches a graph that was true at one clock, and returns it stamped with that clock.
func (s *staleCache) add(g *graph.Graph, clock graph.Clock, token wire.ResumeToken) *graph.Graph {
	g = g.Stamp(clock)
	if !g.Empty() {
		s.Bounded = s.With(g)
		s.tokens[clock] = token
	}
	if len(s.tokens) > maxTokens {
		oldestFirst := slices.Sorted(maps.Keys(s.tokens))
		for _, old := range oldestFirst[:maxTokens/2] {
			delete(s.tokens, old)
		}
	}
	return g
}

func (s *staleCache) clear() {
	s.Bounded = s.Emptied()
	clear(s.tokens)
}

// lookup returns the whole answer to q and the clock of its oldest part, or nil if any
// part is missing. It returns a token only if the whole answer is from that one clock,
// because a watch can resume only from such an answer.
func (s *staleCache) lookup(q query.Query) (answer *graph.Graph, clock graph.Clock, token wire.ResumeToken) {
	known, unknown, _, err := s.Get(q)
	if err != nil || len(unknown) > 0 || known.Empty() {
		return nil, 0, ""
	}
	oldest, newest := clockRange(known)
	if oldest == newest {
		token = s.tokens[oldest]
	}
	return known.Stamp(0), oldest, token
}

// withWatched returns a cache with the results of watches added. It raises the cache's
// limit to make room, because the limit does not apply to watched data.
func withWatched(cached cache.Bounded, watched *graph.Graph) cache.Bounded {
	return cached.Widened(2 * watched.Size()).With(watched)
}

// clockRange returns the oldest and the newest clock in g, which must not be empty.
//
// A branch is as old as its oldest child, but the branch's own clock counts for the
// newest. A field can be known to be absent at a clock when its branch did not exist
// yet, and then the field and the branch are not from the same clock.
func clockRange(g *graph.Graph) (oldest, newest graph.Clock) {
	oldest = ^graph.Clock(0)
	for n := range g.Nodes() {
		nodeOldest := n.Clock
		if !n.Children.Empty() {
			nodeOldest, _ = clockRange(n.Children)
		}
		oldest = min(oldest, nodeOldest)
		newest = max(newest, n.Clock)
	}
	return oldest, newest
}
