package repo

import (
	"context"
	"errors"
	"time"
)

// A group commit ends when the queue is empty or one of these is reached.
const (
	maxGroupCommits    = 4096
	maxGroupPrimitives = 16384
	maxGroupBytes      = 4 << 20
)

// maxLinger is how long a group of [Unhurried] commits waits for more.
const maxLinger = 50 * time.Millisecond

// Mode is a way to commit.
type Mode uint8

// The modes.
const (
	// Prompt goes to the disk at once.
	Prompt Mode = iota
	// Unhurried may wait a little for others to share its sync, though not once a
	// Prompt one follows. It is for callers that go by [Commit.Applied]. Under a
	// [Publisher] it is Prompt.
	Unhurried
	// Erasing starts from an empty log, which replaces the old one, with its
	// [Index], if the commit succeeds.
	Erasing
)

// Commit is a write that has been queued.
type Commit struct {
	ctx           context.Context
	write         func(*Tx) error
	mode          Mode
	applied, done chan struct{}
	clock         Clock
	err, groupErr error
	submitted     time.Time
}

// Submit queues a write. Writes run one at a time in the order of submission,
// each seeing those before it, so write must be quick and must not wait for
// another commit. If it returns an error it leaves nothing behind. If ctx ends
// before its turn, it does not run.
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

func (c *Commit) refuse(err error) {
	c.err = err
	if c.mode == Unhurried {
		close(c.applied)
	}
	close(c.done)
}

// Done is closed once Wait would not block.
func (c *Commit) Done() <-chan struct{} { return c.done }

// Wait returns the clock after the write once it is on disk, or its error. A
// refusal waits for the disk too, since it may rest on the writes before it.
func (c *Commit) Wait() (Clock, error) {
	<-c.done
	if c.groupErr != nil {
		return 0, c.groupErr
	}
	return c.clock, c.err
}

// Applied is closed once an [Unhurried] write has run, when a crash may still
// undo it and no view shows it. For any other write it is Done.
func (c *Commit) Applied() <-chan struct{} { return c.applied }

// Outcome is like Wait, but waits only for Applied.
func (c *Commit) Outcome() (Clock, error) {
	<-c.applied
	if c.mode == Unhurried {
		return c.clock, c.err
	}
	return c.Wait()
}

// runWriter is the one writer.
func (r *Repo) runWriter() {
	defer close(r.stopped)
	for c := range r.queue {
		for c != nil && r.Failure() == nil {
			c = r.writeGroup(c)
		}
		if c != nil {
			c.refuse(r.Failure())
		}
	}
}

// writeGroup commits c and what follows it closely. It returns a commit that it
// took from the queue but that needs a group of its own.
func (r *Repo) writeGroup(c *Commit) (left *Commit) {
	g, hurried := newGroup(r), false
	var commits []*Commit
	var linger <-chan time.Time
	var err error
	for c != nil && err == nil {
		if c.mode == Erasing && len(commits) > 0 {
			left = c
			break
		}
		commits, hurried = append(commits, c), hurried || c.mode != Unhurried
		err = g.run(c)
		if c.mode == Unhurried {
			close(c.applied)
		}
		switch {
		case c.mode == Erasing || len(commits) == maxGroupCommits || g.full():
			c = nil
		case len(r.queue) > 0:
			c = <-r.queue
		case hurried:
			c = nil
		default:
			if linger == nil {
				linger = time.After(maxLinger)
			}
			select {
			case c = <-r.queue:
			case <-linger:
				c = nil
			}
		}
	}
	if err == nil {
		err = g.commit()
	}
	if err != nil {
		r.indexCache.reset()
	}
	if err != nil && !errors.Is(err, ErrUnconfirmed) {
		r.disk.fail(err)
		err = r.Failure()
	}
	r.observe(g.start.clock, commits, err)
	for _, c := range commits {
		c.groupErr = err
		c.write = nil
		close(c.done)
	}
	return left
}
