package text

import (
	"bytes"
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// A crew works on a connection's pipelined reads ahead of their turn, on several cores.
// Each read has its snapshot by then, so the order of the work does not show.
type crew struct {
	jobs    chan *job // nil until it is first needed
	workers sync.WaitGroup
}

const (
	maxWorkers = 8
	// maxStoredBytes is the longest reply that waits for its turn without its worker.
	maxStoredBytes = 4 << 10
)

// A job is a read that the crew answers.
type job struct {
	*request
	work answer
	// pieces has the parts of a long reply. Once it is closed, rest and failure are set.
	pieces  chan piece
	rest    piece
	failure error
}

// A piece is some of a reply, and how many lists are open after it.
type piece struct {
	bytes []byte
	depth int
}

// take has the crew work on r, whose answer then only passes on the result.
func (c *crew) take(ctx context.Context, r *request) {
	if c.jobs == nil {
		c.jobs = make(chan *job, maxUnanswered)
		for range min(maxWorkers, runtime.GOMAXPROCS(0)) {
			c.workers.Go(func() { c.work(ctx) })
		}
	}
	j := &job{request: r, work: r.answer, pieces: make(chan piece)}
	r.answer = j.passOn
	r.ahead = true
	c.jobs <- j
}

// dismiss waits for the workers, whose context must have ended.
func (c *crew) dismiss() {
	if c.jobs != nil {
		close(c.jobs)
		c.workers.Wait()
	}
}

func (c *crew) work(ctx context.Context) {
	var reader keptReader
	var reply protocol.Reply
	defer reader.close()
	for {
		var j *job
		select {
		case j = <-c.jobs:
		default:
			reader.close()
			j = <-c.jobs
		}
		if j == nil {
			return
		}
		j.reader = &reader
		j.do(ctx, &reply)
	}
}

func (j *job) do(ctx context.Context, reply *protocol.Reply) {
	defer close(j.pieces)
	spilt := false
	reply.Reset()
	reply.Spill = func() {
		blocked := time.Now()
		select {
		case j.pieces <- piece{bytes.Clone(reply.Bytes), reply.Depth}:
		case <-ctx.Done():
			protocol.Check(ctx.Err())
		}
		j.account.paused += time.Since(blocked)
		spilt = true
		reply.Bytes = reply.Bytes[:0]
	}
	j.failure = protocol.Catch(func() {
		protocol.Check(j.work(reply))
		if len(reply.Bytes) > maxStoredBytes {
			reply.Spill()
		}
	})
	if j.failure == nil || spilt {
		j.rest = piece{bytes.Clone(reply.Bytes), reply.Depth}
	}
}

func (j *job) passOn(reply *protocol.Reply) error {
	add := func(p piece) {
		reply.Bytes = append(reply.Bytes, p.bytes...)
		reply.Depth = p.depth
	}
	cancelled := j.ctx.Err() // before its turn, which counts whether or not the work is done
	for p := range j.pieces {
		if cancelled == nil {
			add(p)
			reply.Spill()
		}
	}
	if cancelled != nil {
		return cancelled
	}
	add(j.rest)
	return j.failure
}
