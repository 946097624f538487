package text

import (
	"bufio"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A connection reads no further while this much of it is unanswered.
const (
	maxUnanswered      = 2048
	maxUnansweredBytes = 64 << 20
)

// A session is one connection.
type session struct {
	*Server
	guard        Guard
	memoryBudget *semaphore.Weighted
	activity     activity

	mu          sync.Mutex
	cancellable []*request // the unanswered ones that have an id

	// Owned by the goroutine that starts requests.
	lastWrite   *repo.Commit
	lastRelayed *Relayed
	feeding     bool
	readPool    readPool

	// Owned by the goroutine that replies.
	out        *bufio.Writer
	head, body protocol.Reply
	reader     cachedReader
}

// Serve answers the requests of in on out. It returns when in has ended or failed
// and all that was read is answered, or when ctx ends or out fails; a read of in
// may then still be under way.
func (s *Server) Serve(ctx context.Context, peer string, in io.Reader, out io.Writer) error {
	return s.ServeGuarded(ctx, peer, in, out, nil)
}

// ServeGuarded is Serve for a peer that a guard has to let in. The first request that
// it refuses ends the connection.
func (s *Server) ServeGuarded(ctx context.Context, peer string, in io.Reader, out io.Writer, guard Guard) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	n := &session{Server: s, guard: guard, memoryBudget: semaphore.NewWeighted(maxUnansweredBytes)}
	n.out = bufio.NewWriterSize(countingWriter{out, &n.activity}, 32<<10)
	defer s.register(n, peer)()

	// The buffers let each stage run for a while without waking the next, and let a
	// cancel be read from behind requests that wait.
	parsed, started := make(chan *request, maxUnanswered), make(chan *request, maxUnanswered)
	var readErr error
	go func() {
		defer close(parsed)
		readErr = n.readRequests(ctx, newRequestReader(in, s.requestBytes), parsed)
	}()
	go func() {
		defer close(started)
		for r := range receiveUntilDone(ctx, parsed) {
			// A read that is measured waits its turn, so that other work is not in its times.
			n.start(r)
			if len(started) > 0 && r.verb == "read" && r.ready && !r.measured() {
				n.readPool.submit(ctx, r)
			}
			started <- r
		}
	}()
	err := n.writeReplies(ctx, started)
	if err == nil {
		err = ctx.Err()
	}
	stop()
	for range started { //nolint:revive // The starter must not be left at work on the tree.
	}
	n.readPool.close()
	if err == nil && !errors.Is(readErr, io.EOF) {
		return readErr
	}
	return err
}

func receiveUntilDone(ctx context.Context, requests <-chan *request) func(func(*request) bool) {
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

// memoryEstimate estimates the memory of r, most of which is what it was parsed into.
func (r *request) memoryEstimate() int64 {
	const tokenBytes = 96
	return min(int64(len(r.text))+tokenBytes*int64(r.tokens), maxUnansweredBytes)
}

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
		isRequest, last := s.authorizeAndParse(r)
		if !isRequest {
			continue
		}
		s.activity.noteRequest(r)
		if r.has("id") {
			r.ctx, r.cancel = context.WithCancel(ctx)
			s.mu.Lock()
			s.cancellable = append(s.cancellable, r)
			s.mu.Unlock()
		}
		if err := s.memoryBudget.Acquire(ctx, r.memoryEstimate()); err != nil {
			return err
		}
		select {
		case parsed <- r:
			if last != nil {
				return last
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// cancel stops the unanswered requests with an id.
func (s *session) cancel(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.cancellable {
		if r.id == id && r.verb != "cancel" {
			r.cancel()
		}
	}
}

func (s *session) start(r *request) {
	if s.feeding {
		return // a replica has nothing more to ask
	}
	if r.verb != "write" && r.verb != "forward" {
		s.awaitRelayed()
	}
	r.settings = s.settings.Load()
	if r.err == nil || r.settings.access == shutdown {
		r.err = r.settings.checkAccess(r.verb)
	}
	if r.err == nil {
		r.err = s.awaitDateline(r)
	}
	if r.err == nil {
		r.answer = r.start()
	}
}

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
		s.memoryBudget.Release(r.memoryEstimate())
		if r.cancel != nil {
			r.cancel()
			s.mu.Lock()
			s.cancellable[0], s.cancellable = nil, s.cancellable[1:]
			s.mu.Unlock()
		}
		if err != nil {
			return err
		} else if r.feed != nil {
			return s.serveFeed(ctx, r.feed, started)
		}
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

// await waits, after sending the replies so far. Should that fail, so does the
// next write.
func (s *session) await(done <-chan struct{}) {
	if !isClosed(done) {
		_ = s.out.Flush()
		<-done
	}
}

func (s *Server) register(n *session, peer string) (unregister func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastSession++
	now := time.Now()
	a := &n.activity
	a.number = s.lastSession
	a.peer = peer
	a.verb = "connect"
	a.began = now
	a.lastActive = now
	s.sessions = append(s.sessions, n)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sessions = slices.DeleteFunc(s.sessions, func(other *session) bool { return other == n })
	}
}

var errStopping = protocol.Shutdown.Errorf("the server is stopping; try again shortly")
