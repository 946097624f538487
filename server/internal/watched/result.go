// Package watched rebuilds a watch's result from its frames, for the interfaces that send
// clients whole results and not Winnow's own changes.
package watched

import (
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Result is the result of one watch. The zero Result awaits the watch's first part. It is not
// safe for concurrent use.
type Result struct{ held cache.Result }

// Apply takes in the next part of a watch of q, and returns the whole result after it.
func (r *Result) Apply(q query.Query, part wire.Part) (*graph.Graph, error) {
	switch {
	case part.Err != nil:
		return nil, part.Err
	case part.Result != nil:
		r.held = cache.NewResult(q.Plain(), part.Result.Graph)
	default:
		if err := r.held.Apply(part.Change.Graph); err != nil {
			return nil, err
		}
	}
	return r.held.Answer()
}
