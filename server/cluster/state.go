package cluster

import (
	"context"
	"time"

	"github.com/winnow-sync/winnow/server/text"
)

// readyPeriod is how long a copy counts as ready after it last had all of its source's commits.
const readyPeriod = 10 * time.Second

// nodeState is what a node knows about its source and about the writer.
type nodeState struct {
	text.Links

	// attempted is set once the first attempt to follow the source has succeeded or failed.
	attempted bool
	// followErr is why the node cannot keep up with its source, or nil.
	followErr error
	// readyUntil is when the copy stops counting as ready, unless it is found current again.
	readyUntil time.Time
	// held is set while [Node.Hold] has stopped the copying.
	held bool
	// addressConflictUntil is in the future while the writer advertises this member's address.
	addressConflictUntil time.Time

	// leading is set while the tree publishes its commits to the stream.
	leading bool
	// leasedUntil is when this member's lease expires. It is zero if the member has given the
	// lease up, or knows that another member has taken it.
	leasedUntil time.Time
	// link is the connection to the writer, or nil.
	link *link
	// writerLostAt is when the node started, or last stopped leading or lost its link.
	writerLostAt time.Time
}

func (s nodeState) holdsLease() bool { return time.Now().Before(s.leasedUntil) }

func (s nodeState) isWriter() bool { return s.leading && s.holdsLease() }

// updateState changes the state under the lock, and wakes all goroutines that wait for a change.
func (n *Node) updateState(change func(*nodeState)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change(&n.nodeState)
	close(n.stateChanged)
	n.stateChanged = make(chan struct{})
}

// watchState returns the state, and a channel that is closed at its next change.
func (n *Node) watchState() (nodeState, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.nodeState, n.stateChanged
}

func (n *Node) state() nodeState {
	s, _ := n.watchState()
	return s
}

// awaitState waits until the state meets a condition or ctx ends. It returns the last state
// that it has seen.
func (n *Node) awaitState(ctx context.Context, condition func(nodeState) bool) (nodeState, error) {
	for {
		s, changed := n.watchState()
		if condition(s) {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return s, ctx.Err()
		}
	}
}

// markCurrent records that the copy has every commit that its source is known to have.
func (n *Node) markCurrent() {
	// An update wakes every waiter, so readiness is extended once a second, not at each commit.
	if s := n.state(); s.followErr == nil && time.Until(s.readyUntil) >= readyPeriod-time.Second {
		return
	}
	n.updateState(func(s *nodeState) {
		if s.followErr != nil || time.Now().After(s.readyUntil) {
			n.log.Info("caught up", "clock", n.Latest().Clock())
		}
		s.readyUntil = time.Now().Add(readyPeriod)
		s.followErr = nil
	})
}

// markBehind ends the copy's readiness at once, even if it was current a moment ago.
func (n *Node) markBehind() {
	n.updateState(func(s *nodeState) { s.readyUntil = time.Time{} })
}
