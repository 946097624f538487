package wire

import (
	"fmt"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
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
	// Resume, on a watch, says that the client holds the whole result as of that token,
	// and needs only the difference. On a write, it names the history that the clocks
	// of the write's conditions belong to.
	Resume ResumeToken
	// Once, on a hello, has the Client and the greatest Seq that the client may have
	// sent. On a write it has Seq and After.
	Once Once
	// Auth, on a hello, is a token that says who the client is from now on.
	Auth string
	// Err is set by the decoder on a request that is malformed.
	Err error
}

// Once identifies a write, so that it has one effect however often it is sent.
type Once struct {
	// Client is chosen by the client, at random.
	Client string
	// Seq grows with each of the client's writes, by any amount.
	Seq uint64
	// After is the Seq of an earlier write that must have been carried out or
	// refused for good, or zero.
	After uint64
}

// MaxClientBytes bounds the id of a client.
const MaxClientBytes = 128

// CheckClient returns an error if id is not a valid client id.
func CheckClient(id string) error {
	if id == "" || len(id) > MaxClientBytes || key.Check(id) != nil {
		return &Error{BadRequest, fmt.Sprintf("the id of a client is a key of 1 to %d bytes", MaxClientBytes)}
	}
	return nil
}

// CloseUnauthorized is the close code for a token that is refused or has expired.
const CloseUnauthorized = 4401

// Draining is the reason that a stopping server gives with the close code 1001.
// By then the server has answered every write that it carried out.
const Draining = "draining"

// Frame is everything that a connection is told at one clock.
type Frame struct {
	Clock graph.Clock
	Token ResumeToken
	// Reset says that a resume token was not valid, or that the history or the client's rights
	// have been replaced. The client must then discard all that it has cached.
	Reset bool
	// Forget says that the client has lost the right to some data, and is to drop all
	// that it has cached outside the results of its watches.
	Forget bool
	// Heartbeat, set on a connection's first frame, is how often the server sends
	// a frame even if nothing has changed.
	Heartbeat time.Duration
	// MaxMessage, set on the first frame too, is the size of the largest message
	// that the server accepts.
	MaxMessage int
	// Settled is the Seq of the client's last write that the frame reflects. It may
	// be lower if all the writes in between have already been answered.
	Settled uint64
	Parts   []Part
	// Chunks, if not zero, makes this message an announcement: the actual frame follows,
	// split into that many binary messages. No other field is then sent.
	Chunks int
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
	// Err ends the request. The part's ID is zero if the request's id could not be read.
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
