package text

import (
	"bufio"
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A session is one connection.
type session struct {
	*Server
	guard        Guard
	memoryBudget *semaphore.Weighted // for the unanswered requests
	activity     activity

	mu          sync.Mutex
	cancellable []*request // the unanswered requests that have an id, oldest first

	// Owned by the goroutine that starts requests.
	lastWrite   *repo.Commit
	lastRelayed *Relayed
	feeding     bool // the peer is a replica, and its further requests are ignored
	readPool    readPool

	// Owned by the goroutine that replies.
	out        *bufio.Writer
	head, body protocol.Reply
	reader     cachedReader
}

// Serve reads requests from in and writes their replies to out. It returns once in has
// ended or failed and every request is answered. It also returns when ctx ends or out
// fails, and a read of in may then still be under way.
func (s *Server) Serve(ctx context.Context, peer string, in io.Reader, out io.Writer) error {
	return s.ServeGuarded(ctx, peer, in, out, nil)
}

// ServeGuarded is like Serve, but a guard has to accept each request. The first request
// that the guard refuses ends the connection.
func (s *Server) ServeGuarded(ctx context.Context, peer string, in io.Reader, out io.Writer, guard Guard) error {
	n := &session{Server: s, guard: guard, memoryBudget: semaphore.NewWeighted(maxUnansweredBytes)}
	n.out = bufio.NewWriterSize(countingWriter{out, &n.activity}, 32<<10)
	unregister := s.register(n, peer)
	defer unregister()
	return n.runPipeline(ctx, newRequestReader(in, s.requestBytes))
}

// makeCancellable gives r a context of its own, which a cancel request with r's id ends.
func (s *session) makeCancellable(r *request) {
	r.ctx, r.cancel = context.WithCancel(r.ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancellable = append(s.cancellable, r)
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

// release frees what the session holds for a request that has been answered.
func (s *session) release(r *request) {
	s.memoryBudget.Release(r.memoryEstimate())
	if r.cancel == nil {
		return
	}
	r.cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	// Replies keep the order of the requests, so r is the oldest.
	s.cancellable[0] = nil
	s.cancellable = s.cancellable[1:]
}

// register adds a session to those that status lists.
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
