package write

import (
	"cmp"
	"context"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Request is one write, with all that decides how it is carried out.
type Request struct {
	// Author must be set. A request without one is refused.
	Author *Author
	// Write has passed its Check, unless Refusal is set.
	Write graph.Write
	// Refusal, if set, is the answer. A numbered write has to go to the tree all the same,
	// which records the answer.
	Refusal error

	// Once, unless zero, numbers the write. It then has one effect and one answer, however
	// often it is sent.
	Once wire.Once
	// Admit, if set, can refuse a numbered write. It is called in the write's turn, so it
	// sees a restore that was ahead in the queue. A replica calls it when it forwards the write.
	Admit func() error

	// Complete, if set, makes this a draft: a write whose details depend on the tree. It is
	// called in the write's turn, and returns the write to apply and a receipt above zero.
	// Write is then an outline that does at least as much. The rules judge the outline, since
	// their verdict on the details would tell of hidden data. Once has only a Client, which
	// identifies the draft, and a refusal is not recorded.
	Complete func(root node.Node) (w graph.Write, receipt uint64)

	// TrialTime, unless zero, makes this a trial. The write is checked as if it were committed
	// at that time, and is then undone.
	TrialTime time.Time
}

// NewRequest checks a write, and returns the request for it. The decoders of package wire
// have checked their writes, so a caller that has one fills in a Request itself.
func NewRequest(author *Author, w graph.Write) Request {
	return Request{Author: author, Write: w, Refusal: w.Check()}
}

// IsNumbered reports whether the tree records the request's outcome.
func (r *Request) IsNumbered() bool { return r.Once != wire.Once{} }

// Refused returns why the request is refused before the tree is looked at, or nil.
func (r *Request) Refused() error {
	if r.Admit == nil {
		return r.Refusal
	}
	return cmp.Or(r.Admit(), r.Refusal)
}

// Commit is a request that has been queued.
type Commit interface {
	live.Commit
	// Receipt returns the receipt of a draft, once Wait has succeeded.
	Receipt() uint64
}

// Forwarder sends a payload, in an author's name, to the server that carries out writes. It
// returns nil if that is this server. Its [Job] there knows how to read the payload.
type Forwarder func(ctx context.Context, author *Author, payload func() string) Forwarded

// Forwarded is a write that another server carries out.
type Forwarded interface {
	// Done is closed once Result would not block.
	Done() <-chan struct{}
	// Result returns the result of the job, once this server's tree shows the write's effects.
	Result() (string, error)
}

// Job starts on a payload that another server has forwarded. It returns the function that
// waits for the result.
type Job func(ctx context.Context, author *Author, payload string) (wait func() (result string, err error))
