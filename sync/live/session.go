package live

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// ErrDrained is returned by a session after [Session.Drain].
var ErrDrained = errors.New("the server is stopping")

// maxUnanswered is how many messages a session takes before Handle blocks.
const maxUnanswered = 256

// Session is the watches and the open requests of one connection.
type Session struct {
	// Viewer may be set before any use. It is asked before each message and frame, and
	// its error ends the session. Call Wake when its answer has changed.
	Viewer func(context.Context) (Viewer, error)

	pusher
	home      *Hub
	heartbeat time.Duration
	beater    *time.Timer
	beat      atomic.Bool   // one is due
	wakeup    chan struct{} // for Next
	room      chan struct{} // holds one token for each message in the inbox

	mu    sync.Mutex
	inbox []message
	ended bool
	// awaited is the write that the inbox last had to wait for.
	awaited <-chan struct{}
	// client has said hello, and may have sent writes up to lastSeq.
	client  string
	lastSeq uint64

	changed []*watch // guarded by the hub's lock

	// listing is held to change watches, so that Queries can read it. It is not mu,
	// which may be held while a write waits for room.
	listing sync.Mutex

	// Owned by the goroutine that makes a frame.
	watches map[uint64]*watch
	greeted bool
	history uint64 // of the last frame
	viewer  Viewer // likewise
	settled uint64
	// hub is home or lane. If misplaced is set it may be the wrong one, and again
	// holds the watches that are on their way to it.
	hub       *Hub
	lane      *lane
	misplaced bool
	again     []request
}

// A message is requests that are answered in one frame.
type message []request

type request struct {
	wire.Request
	commit Commit   // of a write
	held   *version // by a watch that starts again
}

// A watch is one session's interest in a subscription.
type watch struct {
	session *Session
	id      uint64
	query   query.Query
	viewer  Viewer // that it goes through
	key     string // equal for equal queries

	// Owned by the session.
	sent   *version
	costly bool

	// Guarded by the hub's lock.
	sub      *subscription
	position int // among its watches
	changed  bool
}

// wake notes that w's subscription has a new version. It needs the hub's lock.
func (w *watch) wake() {
	if !w.changed {
		w.changed, w.session.changed = true, append(w.session.changed, w)
		if w.session.rouse() {
			w.sub.hub.couriers.add(w.session)
		}
	}
}

// Open starts a session, which has a frame at least once every heartbeat.
func (h *Hub) Open(heartbeat time.Duration) *Session {
	s := &Session{
		Viewer: func(context.Context) (Viewer, error) { return everyone{}, nil },
		home:   h, hub: h, heartbeat: heartbeat,
		wakeup: make(chan struct{}, 1), room: make(chan struct{}, maxUnanswered), watches: map[uint64]*watch{},
	}
	s.beater = time.AfterFunc(heartbeat, func() {
		s.beat.Store(true)
		s.wakeHere()
	})
	return s
}

// Close ends the session's watches.
func (s *Session) Close() {
	s.beater.Stop()
	s.hub.mu.Lock()
	s.suspend()
	s.hub.mu.Unlock()
	s.home.exit(s.lane)
	s.hub = s.home
	s.lane = nil
}

// Queries returns what the session watches, in no order and in the notation of
// [query.Query.String]. Any goroutine may call it.
func (s *Session) Queries() []string {
	s.listing.Lock()
	defer s.listing.Unlock()
	queries := make([]string, 0, len(s.watches))
	for _, w := range s.watches {
		queries = append(queries, w.key[len(w.viewer.Key())+1:])
	}
	return queries
}

// Wake has the session look for news. Any goroutine may call it.
func (s *Session) Wake() {
	if s.rouse() {
		go s.push()
	}
}

// Handle takes requests that will be answered together, after those before
// them. It blocks, until ctx ends, while too many are unanswered. A write that
// it has taken is carried out whatever becomes of the session.
func (s *Session) Handle(ctx context.Context, requests ...wire.Request) error {
	if err := s.home.awaitTokens(ctx, requests); err != nil {
		return err
	}
	return s.handle(ctx, requests, s.submit)
}

// HandleWrite is Handle for one write that the caller knows how to queue. The
// context that queue gets is bound to the viewer.
func (s *Session) HandleWrite(ctx context.Context, id uint64, queue func(context.Context) (Commit, error)) error {
	return s.handle(ctx, []wire.Request{{Op: wire.OpWrite, ID: id}}, func(ctx context.Context, v Viewer, _ wire.Request) (Commit, error) {
		return queue(v.Bind(ctx))
	})
}

func (s *Session) handle(ctx context.Context, requests []wire.Request, submit func(context.Context, Viewer, wire.Request) (Commit, error)) error {
	select {
	case s.room <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	// After the wait, during which its rights may have ended.
	viewer, err := s.Viewer(ctx)
	if err != nil {
		<-s.room
		s.Wake() // for Next to end too
		return err
	}
	m := make(message, len(requests))
	for i, r := range requests {
		m[i].Request = wire.Request{Op: r.Op, ID: r.ID, Query: r.Query.Plain(), Resume: r.Resume, Err: r.Err}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		<-s.room
		return ErrDrained
	}
	for i, r := range requests {
		switch {
		case r.Op == wire.OpWrite && r.ID != 0:
			m[i].commit, m[i].Err = submit(context.WithoutCancel(ctx), viewer, r)
		case r.Op == wire.OpHello && r.Err == nil && r.Once.Client != "" && s.client != "":
			m[i].Err = &wire.Error{Code: wire.BadRequest, Message: "the connection has a client already"}
		case r.Op == wire.OpHello && r.Err == nil && r.Once.Client != "":
			s.client = r.Once.Client
			s.lastSeq = r.Once.Seq
		}
	}
	// What is ahead of it has seen to a wake.
	s.inbox = append(s.inbox, m)
	if len(s.inbox) == 1 && s.answerable(m) {
		s.Wake()
	}
	return nil
}

// Drain makes Handle refuse requests, and Next return [ErrDrained] once it has
// answered those that were taken. Any goroutine may call it.
func (s *Session) Drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = true
	s.Wake()
}

// answerable reports whether the writes of a message are on disk. If not, the session
// is woken when it is worth asking again. It needs the session's lock.
func (s *Session) answerable(m message) bool {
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

// take returns the requests that can be answered now, and whether no more will come.
func (s *Session) take() (ready []request, drained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.inbox) > 0 {
		if !s.answerable(s.inbox[0]) {
			return ready, false
		}
		ready = append(ready, s.inbox[0]...)
		s.inbox[0], s.inbox = nil, s.inbox[1:]
		<-s.room
	}
	return ready, s.ended
}

// Next waits until there is something to tell the client, or a heartbeat is
// due, and returns the frame. The first frame states the heartbeat.
func (s *Session) Next(ctx context.Context) (frame *wire.Frame, err error) {
	for frame == nil && err == nil {
		select {
		case <-s.wakeup:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		frame, err = s.poll(ctx, new(draft))
	}
	return frame, err
}

// poll returns the frame that is due, if any, which is a part of d.
func (s *Session) poll(ctx context.Context, d *draft) (*wire.Frame, error) {
	beat := s.beat.Load()
	if beat {
		s.beat.Store(false)
		s.beater.Reset(s.heartbeat)
	}
	requests, drained := s.take()
	if drained && len(requests) == 0 {
		// Changes may keep coming, and a client that resumes will get them.
		return nil, ErrDrained
	}
	frame, err := s.frame(ctx, requests, d)
	if err != nil {
		return nil, err
	}
	if drained {
		s.Wake()
	}
	if !beat && !frame.Reset && !frame.Forget && len(frame.Parts) == 0 {
		return nil, nil
	}
	if !s.greeted {
		frame.Heartbeat = s.heartbeat
		s.greeted = true
	}
	return frame, nil
}
