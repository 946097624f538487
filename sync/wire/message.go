package wire

import (
	"sync"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
)

// Op is what a request asks for.
type Op string

// The operations.
const (
	// OpHello asks whether the server still has the history of a token. Its
	// answer is an empty result.
	OpHello   Op = "hello"
	OpRead    Op = "read"
	OpWrite   Op = "write"
	OpWatch   Op = "watch"
	OpUnwatch Op = "unwatch"
)

// ResumeToken names a point in a server's history: its clock, and enough to
// tell that history from another that reached the same clock. Clients treat it
// as opaque.
type ResumeToken string

// Request is one thing that a client asks for.
type Request struct {
	Op Op
	// ID is chosen by the client, above zero, and labels the parts that answer.
	ID    uint64
	Query query.Query
	Write graph.Write
	// Resume, on a watch, says that the client holds the whole result as it was
	// then, and needs only the difference.
	Resume ResumeToken
	// Err is set by the decoder on a request that is malformed.
	Err error
}

// Draining is the reason that a stopping server gives with the close code 1001.
// It has then answered every write that it carried out.
const Draining = "draining"

// Frame is everything that a connection is told at one clock.
type Frame struct {
	Clock graph.Clock
	Token ResumeToken
	// Reset says that a token was not from this server's history, or that the
	// history has been replaced, so all that the client held is void.
	Reset bool
	// Heartbeat, set on a connection's first frame, is how often the server sends
	// a frame even if nothing has changed.
	Heartbeat time.Duration
	// MaxMessage, set on the first frame too, is the size of the largest message
	// that the server accepts.
	MaxMessage int
	Parts      []Part
}

// Part answers one request. Exactly one of the fields after ID is set.
type Part struct {
	ID uint64
	// Result is the whole answer to a read or a watch.
	Result *Payload
	// Change is what a watch's result needs to be true at the frame's clock.
	Change *Payload
	// Written is the clock at which a write was committed.
	Written *graph.Clock
	// Err ends the request. Its ID is zero if the request's could not be read.
	Err *Error
}

// Payload is a graph that is encoded once, however many connections send it.
type Payload struct {
	Graph   *graph.Graph
	encoded [len(subprotocols)]struct {
		once  sync.Once
		bytes []byte
	}
}
