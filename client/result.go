package client

import (
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Result is the answer to a read.
type Result[T any] struct {
	Value T
	// Clock is when the value, less the client's pending writes, was true; that of
	// its oldest part if it came from the cache. Pass it to [graph.Write.If].
	Clock  graph.Clock
	Status Status
}

// Status says how far a result can be relied on.
type Status struct {
	// Stale says that it may have changed on the server without the client hearing.
	Stale bool
	// Pending says that it shows writes which the server may yet refuse. What they
	// make it need and the client does not know, such as the row that moves up
	// into a window, is shown as absent.
	Pending bool
}

// Current is the status of a result that is the server's, and is kept up to date.
var Current Status

// String returns "current", "stale", "pending" or "stale and pending".
func (s Status) String() string {
	return map[Status]string{
		{}: "current", {Stale: true}: "stale", {Pending: true}: "pending", {true, true}: "stale and pending",
	}[s]
}

func decode[T any](s *selection, answer *graph.Graph, clock graph.Clock, status Status) (Result[T], error) {
	r := Result[T]{Clock: clock, Status: status}
	err := answer.Decode(s.path, s.want, &r.Value)
	// Results are shaped here, so these are refusals that HTTP gets from the server.
	if errors.Is(err, query.ErrInvalid) || errors.Is(err, graph.ErrTooLarge) {
		err = refused(err)
	}
	return r, err
}

// predict returns g, which is at clock zero, after some writes.
func predict(g *graph.Graph, writes []*Pending) *graph.Graph {
	for _, p := range writes {
		g = g.Predict(p.write)
	}
	return g
}

// overlay returns the answer to q in a prediction, if that differs from the
// server's answer.
func overlay(answer, predicted *graph.Graph, q query.Query) (_ *graph.Graph, differs bool) {
	known, unknown, err := predicted.Get(q)
	if err == nil && len(unknown) > 0 {
		known, _, err = known.Closed().Get(q)
	}
	// A cycle is for the server to report, should the write that closes it succeed.
	if err != nil || graph.Diff(answer, known).Empty() {
		return answer, false
	}
	return known, true
}
