package live

import (
	"context"
	"sync/atomic"

	"github.com/winnow-sync/winnow/sync/wire"
)

// Outlet is where a session pushes its frames. The calls come one at a time, and may block.
type Outlet interface {
	// Pack takes a frame, which it must not keep, and Send then sends it.
	Pack(*wire.Frame)
	Send() error
	// End is the last call. It has the error of Send, or the one that has ended the session.
	End(error)
}

// A delivery decides which goroutine builds and sends a session's frames.
//
// An idle session has no goroutine. Whatever may give it news calls markReady: a new version of
// a subscription, a request, a finished write, a heartbeat, or new rights. That counts a wake-up.
// Whoever raises the count from zero owns the session, and must deliver its frames or hand it to
// the hub's senderPool. The owner notes the count, builds a frame, sends it, and subtracts what it
// noted. If anything is left, more news has come meanwhile, and the owner builds another frame.
// Otherwise the session has no owner again. So there is never more than one owner, no wake-up is
// lost, and any number of them during a slow send lead to one frame.
type delivery struct {
	// wakeUps is one in a new session, which makes the caller of Open its first owner.
	wakeUps atomic.Int64
	// answered is how many wake-ups the frame in progress answers.
	answered int64
	outlet   Outlet
	ctx      context.Context
	// turn is nil in the server. The released Next sets it, and it hands the session to the
	// goroutine that waits there.
	turn chan struct{}
}

// Push starts to deliver the session's frames to an outlet. The session notices that ctx has
// ended at the next Wake.
func (s *Session) Push(ctx context.Context, outlet Outlet) {
	s.ctx = ctx
	s.outlet = outlet
	s.start()
}

// start gives up the ownership that Open has left with its caller.
func (s *Session) start() {
	s.answered = 1
	if s.keepOrRelease() {
		go s.deliver()
	}
}

// Wake has the session look for news. Any goroutine may call it.
func (s *Session) Wake() {
	if s.markReady() {
		go s.deliver()
	}
}

// wakeHere is Wake for a goroutine that has nothing else to do, and so can deliver itself.
func (s *Session) wakeHere() {
	if s.markReady() {
		s.deliver()
	}
}

// markReady counts a wake-up, and reports whether the caller now owns the session.
func (s *Session) markReady() bool { return s.wakeUps.Add(1) == 1 }

// keepOrRelease subtracts the wake-ups that have been answered, and reports whether the caller still
// owns the session because there are more.
func (s *Session) keepOrRelease() (kept bool) { return s.wakeUps.Add(-s.answered) > 0 }

// deliver sends frames until there is no more news. The caller must own the session.
func (s *Session) deliver() {
	builder := new(frameBuilder)
	for s.pack(builder) {
		if !s.send() {
			return
		}
	}
}

// pack gives the outlet the frame that is due. If it returns false there is none, and the
// caller no longer owns the session.
func (s *Session) pack(builder *frameBuilder) (packed bool) {
	if s.turn != nil {
		s.turn <- struct{}{}
		return false
	}
	frame, err := s.dueFrame(s.ctx, builder)
	if err != nil {
		s.end(err)
	}
	if frame == nil {
		return false
	}
	s.outlet.Pack(frame)
	return true
}

// dueFrame returns the next frame. If none is due, it releases the session and returns nil.
func (s *Session) dueFrame(ctx context.Context, builder *frameBuilder) (*wire.Frame, error) {
	for {
		s.answered = s.wakeUps.Load()
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		frame, err := s.poll(ctx, builder)
		if frame != nil || err != nil || !s.keepOrRelease() {
			return frame, err
		}
	}
}

// send sends the packed frame, and reports whether the caller still owns the session and has to
// pack again.
func (s *Session) send() (hasNews bool) {
	if err := s.outlet.Send(); err != nil {
		s.end(err)
		return false
	}
	return s.keepOrRelease()
}

// end tells the outlet of an error. The session is never released, so nobody owns it again.
func (s *Session) end(err error) { go s.outlet.End(err) }
