package client

import (
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Result is the answer to a read.
type Result[T any] struct {
	Value T
	// Clock is when the value, without the client's pending writes, was true. For a value
	// from the cache, it is the clock of the oldest part. Pass it to [graph.Write.If].
	Clock  graph.Clock
	Status Status
}

// Status says how far a result can be relied on.
type Status struct {
	// Stale says that the data may have changed on the server without the client's knowledge.
	Stale bool
	// Pending says that the result shows writes which the server may still refuse. The
	// writes can bring data into the result that the client does not have, such as the
	// row that moves up into a window. That data is shown as absent.
	Pending bool
}

// Current is the status of a result that is up to date and shows no pending writes.
var Current Status

// String returns "current", "stale", "pending" or "stale and pending".
func (s Status) String() string {
	switch {
	case s.Stale && s.Pending:
		return "stale and pending"
	case s.Stale:
		return "stale"
	case s.Pending:
		return "pending"
	}
	return "current"
}

// decode turns the answer to a selection into a Go value.
func decode[T any](s *selection, answer *graph.Graph, clock graph.Clock, status Status) (Result[T], error) {
	r := Result[T]{Clock: clock, Status: status}
	err := answer.Decode(s.path, s.want, &r.Value)
	// Over HTTP the server shapes the result, and refuses the read with these errors. The
	// client gives them the same codes.
	if errors.Is(err, query.ErrInvalid) || errors.Is(err, graph.ErrTooLarge) {
		err = withCode(err)
	}
	return r, err
}
