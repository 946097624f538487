package repo

import (
	"errors"
	"time"
)

// The commit pipeline
//
// A disk sync takes far longer than a small write does, so commits share syncs. One
// goroutine, the writer, takes commits from Repo.queue and puts them through these steps:
//
//  1. Run. The writer calls each commit's function with a Tx, in the order of submission.
//     Appended primitives collect in a group, in memory, and writes to
//     the Index collect in the group's Pebble batch. A Tx reads the group on top of the
//     disk, so each commit sees all those before it. If the function returns an error, the
//     group is rolled back to a savepoint, and the other commits are not affected.
//  2. Close the group. The group ends when the queue is empty or a size limit is reached.
//     Commits that arrive during one sync therefore form the next group: groups grow with
//     the load, and a lone commit waits for nothing. Only a group whose commits are all
//     Unhurried waits for more, for at most maxLinger. An Erasing commit has a group to
//     itself, because it switches to a new history.
//  3. Encode. The primitives are added to their pages, and the pages and the new head go
//     into the batch. Their postings are stored later: see term_index.go.
//  4. Publish. If the repository has a Publisher, it gets the group before the disk does.
//  5. Sync. The batch is applied with one sync, so a crash keeps all of it or none.
//  6. Make visible. The changed pages go into the page cache, and then the new head is
//     stored. New views take their clock from the head.
//  7. Notify. The OnDurable callbacks run, then Options.Committed, then the Observer. Last,
//     each commit's done channel is closed.
//
// The pipeline keeps these invariants:
//
//   - Nothing is visible before it is durable. Pebble may show a batch before the sync has
//     finished, but a view ignores every ID above its clock, and the head moves only after
//     the sync. The Index has no clocks, so history.written tells its readers when it may
//     be ahead of their view.
//   - Only the writer touches a group and Repo.indexCache, so neither has a lock.
//   - Whenever writes to the Index are discarded, Repo.indexCache is reset.
//
// An error outside a commit's own function fails every commit of the group. If the
// Publisher caused it, nothing has been written here, and the writer goes on with the next
// group. Any other error marks the disk as failed, and all later commits are refused.

// A group is closed as soon as it reaches one of these limits.
const (
	maxGroupCommits    = 4096
	maxGroupPrimitives = 16384
	maxGroupBytes      = 4 << 20
)

// maxLinger is how long a group of [Unhurried] commits waits for more.
const maxLinger = 50 * time.Millisecond

// runWriter is the writer's goroutine. It returns once the queue is closed and empty.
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

// writeGroup commits first together with the commits that follow it closely. If it takes
// a commit from the queue that needs a group of its own, it returns that commit.
func (r *Repo) writeGroup(first *Commit) (leftOver *Commit) {
	g := newGroup(r)
	commits, leftOver, err := r.fillGroup(g, first)
	if err == nil {
		err = g.commit()
	}
	if err != nil {
		r.indexCache.reset()
		if !errors.Is(err, ErrUnconfirmed) {
			r.disk.fail(err)
			err = r.Failure()
		}
	}
	r.observe(g.start.clock, commits, err)
	for _, c := range commits {
		c.groupErr = err
		c.write = nil
		close(c.done)
	}
	if err == nil && len(g.primitives) > 0 {
		r.indexer.noteGroup(g)
	}
	return leftOver
}

// fillGroup runs c and further commits from the queue until the group is closed. It
// returns the commits that it ran. An error is a failure of the whole group.
func (r *Repo) fillGroup(g *group, c *Commit) (commits []*Commit, leftOver *Commit, err error) {
	mayLinger := true
	var lingerEnd <-chan time.Time
	for c != nil {
		if c.mode == Erasing && len(commits) > 0 {
			return commits, c, nil
		}
		commits = append(commits, c)
		err = g.run(c)
		if c.mode == Unhurried {
			close(c.applied)
		} else {
			mayLinger = false
		}
		switch {
		case err != nil || c.mode == Erasing || len(commits) == maxGroupCommits || g.full():
			c = nil
		case len(r.queue) > 0:
			c = <-r.queue
		case !mayLinger:
			c = nil
		default:
			if lingerEnd == nil {
				lingerEnd = time.After(maxLinger)
			}
			select {
			case c = <-r.queue:
			case <-lingerEnd:
				c = nil
			}
		}
	}
	return commits, nil, err
}
