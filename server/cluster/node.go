package cluster

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	// waitTimeout limits the wait for a connection, for a writer, or for the copy to catch up.
	waitTimeout = 5 * time.Second
	// retryDelay is the pause before a source or a writer is tried again.
	retryDelay = 200 * time.Millisecond
	// maxRetryDelay limits the growing pause between attempts to follow a source.
	maxRetryDelay = 2 * time.Second
)

// errCannotJoin marks an error that no retry can fix, only an operator.
var errCannotJoin = errors.New("cannot join")

// A source is where a copy's commits come from: a master, or a cluster's stream.
type source interface {
	// follow copies commits until ctx ends or something fails. It never returns nil, and is
	// called again after a failure.
	follow(context.Context) error
	// catchUp returns once the copy has what the source had at the time of the call.
	catchUp(context.Context) error
}

// Node is a tree whose writes are carried out by the writer, which may be another server.
type Node struct {
	*tree.Tree
	options Options
	folder  string
	gate    *access.Gate
	log     *slog.Logger
	jobs    map[string]write.Job

	source      source        // nil for a single server
	sourceClock atomic.Uint64 // the clock that the source last reported

	ctx        context.Context // ends when the node stops
	cancel     context.CancelFunc
	goroutines sync.WaitGroup
	disconnect func() // closes a member's connection to NATS

	mu           sync.Mutex    // guards the fields below
	stateChanged chan struct{} // closed and replaced by updateState
	nodeState
}

// NewNode returns the node of a tree that was opened in folder. If o.Copies, the tree must have
// been opened as a follower. The gate checks the writes that other nodes forward.
func NewNode(t *tree.Tree, folder string, gate *access.Gate, log *slog.Logger, o Options) *Node {
	n := &Node{
		Tree:         t,
		options:      o,
		folder:       folder,
		gate:         gate,
		log:          log,
		disconnect:   func() {},
		stateChanged: make(chan struct{}),
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.jobs = map[string]write.Job{writeJob: n.applyForwarded}
	n.writerLostAt = time.Now()
	n.MasterURL = urlOf(o.ReplicaOf)
	return n
}

// Start begins to follow the source, and waits a few seconds for the first attempt to succeed
// or fail. It returns an error if a member cannot connect to NATS, or if no retry can succeed.
// The node retries after any other failure.
func (n *Node) Start() error {
	switch {
	case n.options.ReplicaOf != "":
		n.source = &replica{Node: n}
	case n.options.NATS != "":
		m, err := newMember(n)
		if err != nil {
			return err
		}
		n.source = m
	default:
		return nil
	}
	n.goroutines.Go(n.followLoop)
	n.goroutines.Go(n.linkLoop)

	ctx, cancel := context.WithTimeout(n.ctx, waitTimeout)
	defer cancel()
	s, _ := n.awaitState(ctx, func(s nodeState) bool { return s.attempted })
	if errors.Is(s.followErr, errCannotJoin) {
		return s.followErr
	}
	return nil
}

// Stop stops following the source. A member that holds the lease releases it.
func (n *Node) Stop() {
	n.cancel()
	n.goroutines.Wait()
	n.disconnect()
}

// followLoop follows the source, and retries with backoff, until the node stops or its disk fails.
func (n *Node) followLoop() {
	delay := retryDelay
	for n.Failure() == nil {
		began := time.Now()
		err := n.source.follow(n.ctx)
		if n.ctx.Err() != nil {
			return
		}
		n.updateState(func(s *nodeState) {
			if s.followErr == nil || s.followErr.Error() != err.Error() {
				n.log.Warn("cannot follow; trying again", "error", err)
			}
			s.followErr = err
			s.attempted = true
		})
		if time.Since(began) > time.Second {
			delay = retryDelay / 4 // An attempt that has lasted a while resets the backoff.
		}
		if !sleep(n.ctx, delay) {
			return
		}
		delay = min(2*delay, maxRetryDelay)
	}
}

// sleep waits for d. It returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Ready returns nil if the node is fit to serve, and otherwise why it is not: its copy may be
// far behind, or it cannot forward writes because the writer has the same address.
func (n *Node) Ready() error {
	s := n.state()
	switch {
	case time.Now().Before(s.addressConflictUntil):
		return wire.Unavailable.Errorf(addressConflictMessage)
	case !n.options.Copies() || time.Now().Before(s.readyUntil):
		return nil
	case s.followErr != nil:
		return wire.Unavailable.Errorf("the server is behind: %v", s.followErr)
	}
	return wire.Unavailable.Errorf("the server is catching up, and has at least %d primitives to go", n.Lag())
}

// Lag returns how many primitives the copy is known to lack.
func (n *Node) Lag() uint64 {
	local := uint64(n.Latest().Clock())
	return max(n.sourceClock.Load(), local) - local
}

// Writes reports whether this is the server that carries out writes.
func (n *Node) Writes() bool {
	return !n.options.Copies() || n.state().isWriter()
}

// Status returns the addresses of the node's connections to its master and to the writer.
func (n *Node) Status() text.Links { return n.state().Links }

// Hold stops or resumes a replica's copying.
func (n *Node) Hold(held bool) {
	n.updateState(func(s *nodeState) { s.held = held })
}

// CatchUp returns once the copy has all that was committed before the call. It fails if that
// takes more than a few seconds.
func (n *Node) CatchUp(ctx context.Context) error {
	if n.Writes() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	if err := n.source.catchUp(ctx); err != nil {
		return wire.Unavailable.Errorf("the server cannot catch up with the one that writes: %v", err)
	}
	return nil
}

// Await returns nil once the copy has reached a clock, or has caught up with a log that ends
// before that clock.
func (n *Node) Await(ctx context.Context, clock graph.Clock) error {
	if clock <= n.Latest().Clock() {
		return nil
	}
	if err := n.CatchUp(ctx); err != nil && clock > n.Latest().Clock() {
		return err
	}
	return nil
}
