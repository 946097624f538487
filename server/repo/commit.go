package repo

import (
	"context"
	"fmt"
)

// A group commit ends when the queue is empty or one of these is reached.
const (
	maxGroupCommits    = 2048
	maxGroupPrimitives = 16384
	maxGroupBytes      = 4 << 20
)

// Commit is a write that has been queued.
type Commit struct {
	ctx   context.Context
	write func(*Tx) error
	done  chan struct{}
	clock Clock
	err   error
}

// Submit queues a write. Writes run one at a time in the order of submission,
// each seeing those before it, so write must be quick and must not wait for
// another commit. If it returns an error it leaves nothing behind. If ctx ends
// before its turn, it does not run.
func (r *Repo) Submit(ctx context.Context, write func(*Tx) error) *Commit {
	c := &Commit{ctx: ctx, write: write, done: make(chan struct{})}
	r.closing.RLock()
	defer r.closing.RUnlock()
	if r.closed {
		c.err = ErrClosed
		close(c.done)
	} else {
		r.queue <- c
	}
	return c
}

// Done is closed once Wait would not block.
func (c *Commit) Done() <-chan struct{} { return c.done }

// Wait returns the clock after the write once it is on disk, or its error. A
// refusal waits for the disk too, since it may rest on the writes before it.
func (c *Commit) Wait() (Clock, error) {
	<-c.done
	return c.clock, c.err
}

// write is the one writer.
func (r *Repo) write() {
	defer close(r.stopped)
	for first := range r.queue {
		commits := []*Commit{first}
		if r.failure == nil {
			g := newGroup(r)
			err := g.run(first)
			for err == nil && len(r.queue) > 0 && len(commits) < maxGroupCommits && !g.full() {
				commits = append(commits, <-r.queue)
				err = g.run(commits[len(commits)-1])
			}
			if err == nil {
				err = g.commit()
			}
			if err != nil {
				r.options.Logger.Error("refusing writes from now on", "error", err)
				r.failure = fmt.Errorf("%w: %w", ErrFailed, err)
			}
		}
		for _, c := range commits {
			if r.failure != nil {
				c.clock, c.err = 0, r.failure
			}
			close(c.done)
		}
	}
}
