package cache

import (
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Limits bound one read. A zero field leaves only the limits of package graph.
type Limits struct {
	// Depth is how deep a query may nest, and Hops how many links it may follow
	// in a row.
	Depth, Hops int
	// Nodes is how many present keys an answer may have.
	Nodes int
	Time  time.Duration
}

// CheckDepth returns an error if q is nested deeper than the limit. Pass the query as
// the client sent it.
func (v *View) CheckDepth(q query.Query) error {
	if limit := v.cache.Limits.Depth; limit > 0 && deeperThan(q, limit) {
		return fmt.Errorf("%w: it is nested more than %d deep", query.ErrInvalid, limit)
	}
	return nil
}

func deeperThan(q query.Query, depth int) bool {
	for i := range q {
		if depth == 0 || deeperThan(q[i].Children, depth-1) {
			return true
		}
	}
	return false
}

// checkSize returns an error if an answer has more nodes than the limit.
func (v *View) checkSize(answer *graph.Graph) error {
	if limit := v.cache.Limits.Nodes; limit > 0 && answer.Exceeds(limit) {
		return graph.TooLarge(limit)
	}
	return nil
}
