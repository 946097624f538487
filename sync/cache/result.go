package cache

import (
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Result is the answer to one query, kept up to date by changes. Applying a change
// takes time in proportion to the change. Data that has left the answer is no longer
// kept current. It is pruned when the exact answer is next needed, or when the changes
// since the last pruning exceed half the size of the result.
type Result struct {
	query   query.Query
	held    *graph.Graph
	applied int // the size of the changes since held was last pruned
}

// NewResult returns a Result that starts with answer, the whole answer to q.
func NewResult(q query.Query, answer *graph.Graph) Result {
	return Result{query: q, held: answer.Snapshot()}
}

// Apply merges a change, which must bring everything that the answer newly needs.
func (r *Result) Apply(change *graph.Graph) error {
	r.held.Put(change)
	r.applied += change.Size()
	if 2*r.applied <= r.held.Size() {
		return nil
	}
	_, err := r.Answer()
	return err
}

// Snapshot returns a copy of r in constant time.
func (r *Result) Snapshot() Result {
	return Result{query: r.query, held: r.held.Snapshot(), applied: r.applied}
}

// Held returns the answer together with the stale data that has not been pruned yet.
func (r *Result) Held() *graph.Graph { return r.held.Snapshot() }

// Answer returns exactly what the query reads.
func (r *Result) Answer() (*graph.Graph, error) {
	if r.applied > 0 {
		known, err := r.Part(r.query)
		if err != nil {
			return nil, err
		}
		r.held = known
		r.applied = 0
	}
	return r.held.Snapshot(), nil
}

// Part returns the answer to q, which must ask for a part of the result.
func (r *Result) Part(q query.Query) (*graph.Graph, error) {
	known, unknown, err := r.held.Get(q)
	if err == nil && len(unknown) > 0 {
		err = fmt.Errorf("%w: it lacks %.200s", graph.ErrIncomplete, unknown)
	}
	return known, err
}

// Check returns an error if the answer is beyond the limits of a view.
func (r *Result) Check(v *View) error {
	if v.checkSize(r.held) == nil {
		return nil
	}
	answer, err := r.Answer()
	if err != nil {
		return err
	}
	return v.checkSize(answer)
}

// News returns the part of change that differs from what r holds.
func (r *Result) News(change *graph.Graph) *graph.Graph { return graph.Diff(r.held, change) }

// Size estimates the bytes that r holds, which is at most about twice the size of its answer.
func (r *Result) Size() int { return r.held.Size() }
