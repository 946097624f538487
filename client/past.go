package client

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// past is what the client has seen and no watch keeps current, each part with the
// clock at which it was true.
type past struct {
	cache.Bounded
	// tokens are those of the latest clocks in it.
	tokens map[graph.Clock]wire.ResumeToken
}

const maxTokens = 256

// keep adds what was true at one clock, and returns it with that clock.
func (p *past) keep(g *graph.Graph, clock graph.Clock, token wire.ResumeToken) *graph.Graph {
	g = g.Stamp(clock)
	if !g.Empty() {
		p.Bounded = p.With(g)
		p.tokens[clock] = token
	}
	if len(p.tokens) > maxTokens {
		for _, old := range slices.Sorted(maps.Keys(p.tokens))[:maxTokens/2] {
			delete(p.tokens, old)
		}
	}
	return g
}

func (p *past) forget() {
	p.Bounded = p.Emptied()
	clear(p.tokens)
}

// recall returns the whole answer to q, if there is one, and the clock of its
// oldest part. If all of it is from that clock, the token lets a watch resume.
func (p *past) recall(q query.Query) (_ *graph.Graph, clock graph.Clock, token wire.ResumeToken) {
	known, unknown, _, err := p.Get(q)
	if err != nil || len(unknown) > 0 || known.Empty() {
		return nil, 0, ""
	}
	clock, newest := clocks(known)
	if clock == newest {
		token = p.tokens[clock]
	}
	return known.Stamp(0), clock, token
}

// withWatched returns a cache and what watches hold, which its bound does not count.
func withWatched(old cache.Bounded, watched *graph.Graph) cache.Bounded {
	return old.Widened(2 * watched.Size()).With(watched)
}

// clocks returns the least and the greatest clock of what g, which is not empty,
// says. A branch is as old as what is in it, but may have come to exist only later:
// a field is also absent where there is no branch.
func clocks(g *graph.Graph) (oldest, newest graph.Clock) {
	oldest = ^graph.Clock(0)
	for n := range g.Nodes() {
		from, to := n.Clock, n.Clock
		if !n.Children.Empty() {
			from, _ = clocks(n.Children)
		}
		oldest, newest = min(oldest, from), max(newest, to)
	}
	return oldest, newest
}
