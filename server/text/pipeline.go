package text

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"
)

// The pipeline of a session
//
// A client may send requests without waiting for replies. It gets the replies, in order,
// that it would get by sending one request at a time. The server still overlaps the work,
// so that writes share disk syncs and reads use several cores. To that end a request passes
// through three goroutines, joined by buffered channels:
//
//  1. readRequests splits the input into requests, asks the guard, and parses them. Parsing
//     yields a start function. A cancel takes effect here, so it overtakes the requests
//     that wait in the later stages.
//  2. startRequests calls the start functions in order, which fixes each request's place
//     among the commits. A write is submitted to the writer's queue. A read takes a snapshot
//     or, if writes that it must see are still queued, queues a marker behind them
//     (tree.Upcoming) that will supply the snapshot. Neither waits for the disk, so many
//     writes reach the queue during one sync, and share the next. Starting yields an answer.
//  3. writeReplies calls the answers in order. An answer waits for its commit or its marker,
//     evaluates its read, and builds the reply. The output is flushed only when this stage is
//     about to wait, so many short replies share one write to the socket.
//
// A read's snapshot is decided in stage 2, so it may be evaluated at any time and on any
// goroutine. When stage 3 is behind, stage 2 hands reads to the readPool, and their answers
// only copy what the workers have produced.
//
// Some requests do make stage 2 wait, and all later requests wait with them: one whose
// dateline the log has not reached, one that must see earlier writes that were relayed to
// another server, a relayed restore, and a replica request.
//
// Memory is bounded by backpressure. Stage 1 stops reading when its channel is full, or
// when the unanswered requests have used up the memoryBudget. A long reply is streamed, so
// a peer that does not read stalls stage 3, and in time the other two.
//
// When the input ends, each stage finishes its requests and closes its channel. When the
// output fails or the context ends, runPipeline cancels the other stages. It waits for
// stage 2 and the pool, which use the tree, but not for stage 1, which may be blocked in a
// read that only closing the connection ends.

const (
	// maxUnanswered is the capacity of each channel between two stages.
	maxUnanswered = 2048
	// maxUnansweredBytes is the size of a session's memoryBudget.
	maxUnansweredBytes = 64 << 20
)

// runPipeline serves the connection. The calling goroutine is stage 3.
func (s *session) runPipeline(ctx context.Context, in *requestReader) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()

	// The buffers let each stage run for a while without waking the next, and let a
	// cancel be read from behind requests that wait.
	parsed := make(chan *request, maxUnanswered)
	started := make(chan *request, maxUnanswered)
	var readErr error
	go func() {
		defer close(parsed)
		readErr = s.readRequests(ctx, in, parsed)
	}()
	go func() {
		defer close(started)
		s.startRequests(ctx, parsed, started)
	}()
	err := s.writeReplies(ctx, started)
	if err == nil {
		err = ctx.Err()
	}

	stop()
	for range started { //nolint:revive // Draining the channel waits for stage 2 to return.
	}
	s.readPool.close()
	if err == nil && !errors.Is(readErr, io.EOF) {
		return readErr
	}
	return err
}

// readRequests is stage 1. It returns why no more requests will be read.
func (s *session) readRequests(ctx context.Context, in *requestReader, parsed chan<- *request) error {
	for {
		in.unauthenticated = s.guard != nil && s.guard(ctx, "") != nil
		if ctx.Err() != nil {
			return ctx.Err()
		}
		r, err := in.next()
		if err != nil {
			return err
		}
		if r.line == 1 && httpRequest.MatchString(r.text) {
			return errHTTP
		}
		r.ctx = ctx
		r.received = time.Now()
		isRequest, refused := s.authorizeAndParse(r)
		if !isRequest {
			continue
		}
		s.activity.noteRequest(r)
		if r.has("id") {
			s.makeCancellable(r)
		}
		if err := s.memoryBudget.Acquire(ctx, r.memoryEstimate()); err != nil {
			return err
		}
		select {
		case parsed <- r:
		case <-ctx.Done():
			return ctx.Err()
		}
		if refused != nil {
			return refused
		}
	}
}

// memoryEstimate estimates the bytes that r holds, mostly in its parsed form. It is capped
// so that any one request fits into the budget.
func (r *request) memoryEstimate() int64 {
	const tokenBytes = 96
	return min(int64(len(r.text))+tokenBytes*int64(r.tokens), maxUnansweredBytes)
}

// startRequests is stage 2.
func (s *session) startRequests(ctx context.Context, parsed <-chan *request, started chan<- *request) {
	for r := range receiveUntilDone(ctx, parsed) {
		s.start(r)
		// A measured read is never pooled, so that its times do not include other work.
		repliesAreBehind := len(started) > 0
		if repliesAreBehind && r.verb == "read" && r.ready && !r.measured() {
			s.readPool.submit(ctx, r)
		}
		started <- r
	}
}

// receiveUntilDone yields requests until the channel is closed or ctx ends.
func receiveUntilDone(ctx context.Context, requests <-chan *request) iter.Seq[*request] {
	return func(yield func(*request) bool) {
		for {
			select {
			case r, open := <-requests:
				if !open || !yield(r) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// start sets r's answer, or else its error.
func (s *session) start(r *request) {
	if s.feeding {
		return
	}
	// Relayed writes keep their order, so only other requests have to wait for them.
	if r.verb != "write" && r.verb != "forward" {
		s.awaitRelayed()
	}
	r.settings = s.settings.Load()
	// Under access=shutdown, even a request that did not parse is answered with SHUTDOWN.
	if r.err != nil && r.settings.access != shutdown {
		return
	}
	r.err = r.settings.checkAccess(r.verb)
	if r.err != nil {
		return
	}
	r.err = s.awaitDateline(r)
	if r.err != nil {
		return
	}
	r.answer = r.start()
}

// writeReplies is stage 3. After a replica request it serves the feed instead.
func (s *session) writeReplies(ctx context.Context, started <-chan *request) error {
	defer s.reader.close()
	for {
		if len(started) == 0 {
			s.reader.close()
			if err := s.out.Flush(); err != nil {
				return err
			}
		}
		r, open := <-started
		if !open {
			return s.out.Flush()
		}
		err := s.reply(r)
		s.release(r)
		if err != nil {
			return err
		}
		if r.feed != nil {
			return s.serveFeed(ctx, r.feed, started)
		}
	}
}

// await waits in stage 3 for done to be closed. If it has to block, it first sends the
// replies so far. The writer keeps an error of that flush for the next write.
func (s *session) await(done <-chan struct{}) {
	if !isClosed(done) {
		_ = s.out.Flush()
		<-done
	}
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
