package text

import (
	"bytes"
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// A readPool evaluates a connection's pipelined reads ahead of their turn, on several cores.
// Each read already has its snapshot, so the order of evaluation cannot affect the replies.
type readPool struct {
	jobs    chan *readJob // nil until it is first needed
	workers sync.WaitGroup
}

const (
	maxWorkers = 8
	// maxBufferedReplyBytes is the longest reply that a worker leaves in its job, to go on
	// to the next. With a longer reply, the worker waits for the read's turn.
	maxBufferedReplyBytes = 4 << 10
)

// A readJob is a read that the pool evaluates.
type readJob struct {
	*request
	work answer
	// chunks carries the parts of a long reply. It is unbuffered, which bounds the memory
	// of replies that wait. Once it is closed, lastChunk and workErr are set.
	chunks    chan replyChunk
	lastChunk replyChunk
	workErr   error
}

// A replyChunk is a part of a reply, and the number of lists that are open after it.
type replyChunk struct {
	bytes []byte
	depth int
}

// submit hands r to the workers, and replaces r's answer with one that copies their result.
func (p *readPool) submit(ctx context.Context, r *request) {
	if p.jobs == nil {
		p.jobs = make(chan *readJob, maxUnanswered)
		for range min(maxWorkers, runtime.GOMAXPROCS(0)) {
			p.workers.Go(func() { p.runWorker(ctx) })
		}
	}
	j := &readJob{request: r, work: r.answer, chunks: make(chan replyChunk)}
	r.answer = j.copyReply
	r.pooled = true
	p.jobs <- j
}

// close waits for the workers to return. Their context must have ended.
func (p *readPool) close() {
	if p.jobs != nil {
		close(p.jobs)
		p.workers.Wait()
	}
}

func (p *readPool) runWorker(ctx context.Context) {
	var reader cachedReader
	var reply protocol.Reply
	defer reader.close()
	for {
		var j *readJob
		select {
		case j = <-p.jobs:
		default: // Release the reader before waiting.
			reader.close()
			j = <-p.jobs
		}
		if j == nil {
			return
		}
		j.reader = &reader
		j.run(ctx, &reply)
	}
}

// run evaluates the read, using reply as its buffer.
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

// copyReply is the answer of a pooled read. It adds the worker's chunks to the reply.
func (j *readJob) copyReply(reply *protocol.Reply) error {
	add := func(chunk replyChunk) {
		reply.Bytes = append(reply.Bytes, chunk.bytes...)
		reply.Depth = chunk.depth
	}
	// A read that was cancelled before its turn fails, even if a worker has finished it.
	cancelled := j.ctx.Err()
	for chunk := range j.chunks {
		if cancelled == nil {
			add(chunk)
			reply.Spill()
		}
	}
	if cancelled != nil {
		return cancelled
	}
	add(j.lastChunk)
	return j.workErr
}
