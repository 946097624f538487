// Package lifecycle stops a server without cutting off the requests that it has taken.
//
// A server stops in two stages. While it drains, it refuses new requests and asks the others to
// finish. If some are left after a timeout, it aborts them. A [Lifecycle] is safe for concurrent use.
package lifecycle

import (
	"context"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// ErrStopping refuses a request to a server that is draining.
var ErrStopping = &wire.Error{Code: wire.Unavailable, Message: "the server is stopping; try again shortly"}

// Lifecycle counts a server's requests, and tells them when it stops.
type Lifecycle struct {
	// Accepting ends when the server starts to drain, and Running when it aborts what is left.
	Accepting, Running context.Context

	stopAccepting, abort context.CancelFunc
	// mu keeps active from growing once Accepting has ended.
	mu     sync.Mutex
	active sync.WaitGroup
}

// New returns the lifecycle of a server that accepts requests.
func New() *Lifecycle {
	l := new(Lifecycle)
	l.Running, l.abort = context.WithCancel(context.Background())
	l.Accepting, l.stopAccepting = context.WithCancel(l.Running)
	return l
}

// Enter admits a request, unless the server is draining. The context that it returns also ends
// when the server aborts. The request must call leave when it is done.
func (l *Lifecycle) Enter(ctx context.Context) (_ context.Context, leave func(), _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Accepting.Err() != nil {
		return nil, nil, ErrStopping
	}
	l.active.Add(1)
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(l.Running, cancel)
	return ctx, func() {
		stop()
		cancel()
		l.active.Done()
	}, nil
}

// Drain makes Enter refuse requests.
func (l *Lifecycle) Drain() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopAccepting()
}

// Wait follows Drain, and returns when every request has left. It aborts the requests that are
// still there after a timeout.
func (l *Lifecycle) Wait(timeout time.Duration) {
	late := time.AfterFunc(timeout, l.abort)
	l.active.Wait()
	late.Stop()
	l.abort()
}
