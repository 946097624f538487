package repo

import (
	"context"
	"time"
)

// Mode is a way to commit.
type Mode uint8

// The modes.
const (
	// Prompt commits go to the disk without waiting for others.
	Prompt Mode = iota
	// Unhurried commits may wait briefly for others to share their sync. The wait ends
	// when a Prompt commit follows. The mode is for callers that wait only for
	// [Commit.Applied]. Under a [Publisher] it is the same as Prompt.
	Unhurried
	// Erasing commits start from an empty log. If the commit succeeds, that log
	// replaces the old log and its [Index].
	Erasing
)

// Commit is a write that has been queued.
type Commit struct {
	ctx       context.Context
	write     func(*Tx) error
	mode      Mode
	submitted time.Time

	// applied is closed once clock and err are set. Unless the mode is Unhurried, it is
	// the same channel as done.
	applied chan struct{}
	clock   Clock // after this commit
	err     error // why this commit alone was refused

	// done is closed once the commit's group is on disk or has failed.
	done     chan struct{}
	groupErr error
}

// Submit queues a write. Writes run one at a time in the order of submission, and each
// sees those before it, so write must be quick and must not wait for another commit.
// If write returns an error, all its changes are undone. If ctx ends before the write's
// turn, write does not run.
func (r *Repo) Submit(ctx context.Context, write func(*Tx) error) *Commit {
	return r.SubmitAs(ctx, Prompt, write)
}

// SubmitAs is Submit in any mode.
func (r *Repo) SubmitAs(ctx context.Context, mode Mode, write func(*Tx) error) *Commit {
	if mode == Unhurried && r.role.Load().publish != nil {
		mode = Prompt
	}
	c := &Commit{ctx: ctx, write: write, mode: mode, done: make(chan struct{})}
	c.applied = c.done
	if mode == Unhurried {
		c.applied = make(chan struct{})
	}
	c.submitted = time.Now()
	r.closing.RLock()
	defer r.closing.RUnlock()
	if r.closed {
		c.refuse(ErrClosed)
	} else {
		r.queue <- c
	}
	return c
}

// refuse finishes a commit that is not part of any group.
func (c *Commit) refuse(err error) {
	c.err = err
	if c.mode == Unhurried {
		close(c.applied)
	}
	close(c.done)
}

// Done is closed once Wait would not block.
func (c *Commit) Done() <-chan struct{} { return c.done }

// Wait blocks until the write is on disk, and returns the clock after it or its error.
// A refused write waits for the disk too, because the refusal may depend on earlier
// writes of the same group.
func (c *Commit) Wait() (Clock, error) {
	<-c.done
	if c.groupErr != nil {
		return 0, c.groupErr
	}
	return c.clock, c.err
}

// Applied is closed once an [Unhurried] write has run. At that point no view shows the
// write, and a crash may still undo it. For any other mode, Applied is the same as Done.
func (c *Commit) Applied() <-chan struct{} { return c.applied }

// Outcome is like Wait, but waits only for Applied.
func (c *Commit) Outcome() (Clock, error) {
	<-c.applied
	if c.mode == Unhurried {
		return c.clock, c.err
	}
	return c.Wait()
}
