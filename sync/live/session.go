package live

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// ErrDrained ends a session after [Session.Drain].
var ErrDrained = errors.New("the server is stopping")

// maxUnanswered is how many messages a session takes before Handle blocks.
const maxUnanswered = 256

// Session is the watches and the open requests of one connection.
//
// The locks hub.mu and Session.mu are never held together. Under hub.mu, watchesMu and the sender
// pool's lock may be taken.
type Session struct {
	// Viewer may be set before any use. It is asked before each message and frame, and
	// its error ends the session. Call Wake when its answer has changed.
	Viewer func(context.Context) (Viewer, error)

	delivery
	// home is the hub that has opened the session.
	home *Hub

	heartbeat      time.Duration
	heartbeatTimer *time.Timer
	heartbeatDue   atomic.Bool

	// slots holds one element for each message in the inbox, and so bounds it.
	slots chan struct{}

	// mu guards the fields of this group, which Handle and the session's owner share.
	mu sync.Mutex
	// inbox holds the messages that have not been answered, in the order of their arrival.
	inbox    []message
	draining bool
	// awaited is the Done channel of the write that the inbox last had to wait for.
	awaited <-chan struct{}
	// client is the id from the client's hello. It may have sent writes up to the number lastSent.
	client   string
	lastSent uint64

	// changed are the watches whose subscriptions have new versions. The lock hub.mu guards it.
	changed []*watch

	// watchesMu is held to change watches, so that Queries can read it from any goroutine. It is
	// separate from mu, which may be held for long while a write waits for room in the store's queue.
	watchesMu sync.Mutex

	// The remaining fields belong to whoever owns the session; see delivery.
	watches map[uint64]*watch
	// history and viewer are those of the last frame. History is zero before the first.
	history       uint64
	viewer        Viewer
	sentHeartbeat bool
	lastApplied   uint64
	// hub has the session's watches. It is home, or the hub of lane.
	hub  *Hub
	lane *lane
	// laneKeys has the lane key of each costly watch, by the watch's key, as of the last move.
	laneKeys map[string]string
	// mustMove says that the session may be in the wrong hub for its costly watches.
	mustMove bool
	// restarts are the requests that start the suspended watches again, in the next frame.
	restarts []request
}

// A message is requests that are answered in one frame.
type message []request

type request struct {
	wire.Request
	// commit is set for a write that has been queued.
	commit Commit
	// held is the version that the client has of a watch that starts again.
	held *version
	// watch is set by the frame that starts it. Current is then the version of its subscription,
	// or nil if there is no subscription for its query yet.
	watch   *watch
	current *version
}

// Open starts a session, which has a frame at least once every heartbeat.
func (h *Hub) Open(heartbeat time.Duration) *Session {
	s := &Session{
		Viewer:    func(context.Context) (Viewer, error) { return unfiltered{}, nil },
		home:      h,
		hub:       h,
		heartbeat: heartbeat,
		slots:     make(chan struct{}, maxUnanswered),
		watches:   map[uint64]*watch{},
	}
	s.wakeUps.Store(1)
	s.heartbeatTimer = time.AfterFunc(heartbeat, func() {
		s.heartbeatDue.Store(true)
		s.wakeHere()
	})
	return s
}

// Close ends the session's watches. Only the session's owner may call it: its [Outlet] in End, or
// the caller of Open if it has not called Push.
func (s *Session) Close() {
	s.heartbeatTimer.Stop()
	s.hub.mu.Lock()
	s.suspendWatches()
	s.hub.mu.Unlock()
	s.home.leaveLane(s.lane)
	s.hub = s.home
	s.lane = nil
}

// Queries returns what the session watches, in no order and in the notation of
// [query.Query.String]. Any goroutine may call it.
func (s *Session) Queries() []string {
	s.watchesMu.Lock()
	defer s.watchesMu.Unlock()
	queries := make([]string, 0, len(s.watches))
	for _, w := range s.watches {
		queries = append(queries, w.queryText())
	}
	return queries
}

// Handle takes requests that will be answered together, after those before
// them. It blocks, until ctx ends, while too many are unanswered. A write that
// it has taken is carried out whatever becomes of the session.
func (s *Session) Handle(ctx context.Context, requests ...wire.Request) error {
	if err := s.home.awaitResumeTokens(ctx, requests); err != nil {
		return err
	}
	return s.handle(ctx, requests, s.queueWrite)
}

// HandleWriteAs is Handle for one write that the caller knows how to queue.
func (s *Session) HandleWriteAs(ctx context.Context, id uint64, queue func(ctx context.Context, author Viewer) (Commit, error)) error {
	return s.handle(ctx, []wire.Request{{Op: wire.OpWrite, ID: id}}, func(ctx context.Context, v Viewer, _ wire.Request) (Commit, error) {
		return queue(ctx, v)
	})
}

// handle queues the writes of a message at once, and puts the message into the inbox. All else
// happens when a frame answers it.
func (s *Session) handle(ctx context.Context, requests []wire.Request, queueWrite func(context.Context, Viewer, wire.Request) (Commit, error)) error {
	select {
	case s.slots <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	// The viewer is asked after the wait, during which the client's rights may have ended.
	viewer, err := s.Viewer(ctx)
	if err != nil {
		<-s.slots
		s.Wake() // the next frame meets the same error, and ends the session
		return err
	}
	m := make(message, len(requests))
	for i, r := range requests {
		m[i].Request = wire.Request{Op: r.Op, ID: r.ID, Query: r.Query.Plain(), Resume: r.Resume, Err: r.Err}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.draining {
		<-s.slots
		return ErrDrained
	}
	for i, r := range requests {
		switch {
		case r.Op == wire.OpWrite && r.ID != 0:
			m[i].commit, m[i].Err = queueWrite(context.WithoutCancel(ctx), viewer, r)
		case r.Op == wire.OpHello && r.Err == nil && r.Once.Client != "":
			m[i].Err = s.setClient(r.Once)
		}
	}
	s.inbox = append(s.inbox, m)
	// If the inbox was not empty, its first message has woken the session or will. The frame that
	// answers that message then looks at this one.
	if len(s.inbox) == 1 && s.doneOrWakeLater(m) {
		s.Wake()
	}
	return nil
}

// setClient takes the id and the last write number from a hello. It needs the session's lock.
func (s *Session) setClient(hello wire.Once) error {
	if s.client != "" {
		return wire.BadRequest.Errorf("the connection has a client already")
	}
	s.client = hello.Client
	s.lastSent = hello.Seq
	return nil
}

// Drain makes Handle refuse requests. The session ends with [ErrDrained] once it has
// answered those that were taken. Any goroutine may call Drain.
func (s *Session) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	s.Wake()
}

// doneOrWakeLater reports whether the writes of a message are on disk or refused. If one is not,
// it schedules a wake-up for when that one is. It needs the session's lock.
func (s *Session) doneOrWakeLater(m message) bool {
	for _, r := range m {
		if r.commit == nil {
			continue
		}
		done := r.commit.Done()
		select {
		case <-done:
			continue
		default:
		}
		if s.awaited != done {
			s.awaited = done
			go func() {
				<-done
				s.wakeHere()
			}()
		}
		return false
	}
	return true
}

// takeAnswerable removes from the inbox the requests that can be answered now. Drained says that
// no more will come.
func (s *Session) takeAnswerable() (ready []request, drained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.inbox) > 0 {
		if !s.doneOrWakeLater(s.inbox[0]) {
			return ready, false
		}
		ready = append(ready, dequeue(&s.inbox)...)
		<-s.slots
	}
	return ready, s.draining
}

// poll builds a frame, and returns it unless it has nothing to say. The frame is valid until the
// builder is used again.
func (s *Session) poll(ctx context.Context, builder *frameBuilder) (*wire.Frame, error) {
	heartbeatDue := s.heartbeatDue.Load()
	if heartbeatDue {
		s.heartbeatDue.Store(false)
		s.heartbeatTimer.Reset(s.heartbeat)
	}
	requests, drained := s.takeAnswerable()
	if drained && len(requests) == 0 {
		// Changes may keep coming. A client that resumes will get them.
		return nil, ErrDrained
	}
	frame, err := builder.build(ctx, s, requests)
	if err != nil {
		return nil, err
	}
	if drained {
		s.Wake() // the next poll ends the session
	}
	if !heartbeatDue && !frame.Reset && !frame.Forget && len(frame.Parts) == 0 {
		return nil, nil
	}
	if !s.sentHeartbeat {
		frame.Heartbeat = s.heartbeat
		s.sentHeartbeat = true
	}
	return frame, nil
}
