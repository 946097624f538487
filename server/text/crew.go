package text

import (
	"bytes"
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// A readPool works on a connection's pipelined reads ahead of their turn, on several cores.
// Each read has its snapshot by then, so the order of the work does not show.
type readPool struct {
	jobs    chan *readJob // nil until it is first needed
	workers sync.WaitGroup
}

const (
	maxWorkers = 8
	// maxBufferedReplyBytes is the longest reply that waits for its turn without its worker.
	maxBufferedReplyBytes = 4 << 10
)

// A readJob is a read that the crew answers.
type readJob struct {
	*request
	work answer
	// chunks has the parts of a long reply. Once it is closed, rest and failure are set.
	chunks    chan replyChunk
	lastChunk replyChunk
	workErr   error
}

// A replyChunk is some of a reply, and how many lists are open after it.
type replyChunk struct {
	bytes []byte
	depth int
}

// submit has the crew work on r, whose answer then only passes on the result.
func (c *readPool) submit(ctx context.Context, r *request) {
	if c.jobs == nil {
		c.jobs = make(chan *readJob, maxUnanswered)
		for range min(maxWorkers, runtime.GOMAXPROCS(0)) {
			c.workers.Go(func() { c.runWorker(ctx) })
		}
	}
	j := &readJob{request: r, work: r.answer, chunks: make(chan replyChunk)}
	r.answer = j.copyReply
	r.pooled = true
	c.jobs <- j
}

// close waits for the workers, whose context must have ended.
func (c *readPool) close() {
	if c.jobs != nil {
		close(c.jobs)
		c.workers.Wait()
	}
}

func (c *readPool) runWorker(ctx context.Context) {
	var reader cachedReader
	var reply protocol.Reply
	defer reader.close()
	for {
		var j *readJob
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
		j.run(ctx, &reply)
	}
}

func (j *readJob) run(ctx context.Context, reply *protocol.Reply) {
	defer close(j.chunks)
	spilled := false
	reply.Reset()
	reply.Spill = func() {
		blocked := time.Now()
		select {
		case j.chunks <- replyChunk{bytes.Clone(reply.Bytes), reply.Depth}:
		case <-ctx.Done():
			protocol.Check(ctx.Err())
		}
		j.account.paused += time.Since(blocked)
		spilled = true
		reply.Bytes = reply.Bytes[:0]
	}
	j.workErr = protocol.Catch(func() {
		protocol.Check(j.work(reply))
		if len(reply.Bytes) > maxBufferedReplyBytes {
			reply.Spill()
		}
	})
	if j.workErr == nil || spilled {
		j.lastChunk = replyChunk{bytes.Clone(reply.Bytes), reply.Depth}
	}
}

func (j *readJob) copyReply(reply *protocol.Reply) error {
	add := func(p replyChunk) {
		reply.Bytes = append(reply.Bytes, p.bytes...)
		reply.Depth = p.depth
	}
	cancelled := j.ctx.Err() // before its turn, which counts whether or not the work is done
	for p := range j.chunks {
		if cancelled == nil {
			add(p)
			reply.Spill()
		}
	}
	if cancelled != nil {
		return cancelled
	}
	add(j.lastChunk)
	return j.workErr
}
