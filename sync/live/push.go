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
	// End is the last call. It has the error of Send, or one that Next would return.
	End(error)
}

// A pusher hands on the frames of a session that no goroutine waits for.
type pusher struct {
	// wakes counts those that have not been dealt with. Whoever raises it from zero has
	// the session, until it is zero again.
	wakes   atomic.Int64
	started atomic.Bool
	seen    int64 // the wakes that the packed frame answers
	outlet  Outlet
	ctx     context.Context
}

// Push takes the place of calls to Next, and of their goroutine. That ctx has ended is
// noticed at the next Wake.
func (s *Session) Push(ctx context.Context, outlet Outlet) {
	s.ctx = ctx
	s.outlet = outlet
	s.started.Store(true)
	select {
	case <-s.wakeup:
		s.Wake()
	default:
	}
}

// rouse notes that there may be news, and reports whether the caller has to push it.
func (s *Session) rouse() bool {
	if !s.started.Load() {
		select {
		case s.wakeup <- struct{}{}:
		default:
		}
	}
	// It is asked again, since Push may have looked too early.
	return s.started.Load() && s.wakes.Add(1) == 1
}

// wakeHere is Wake for a goroutine that has nothing else to do.
func (s *Session) wakeHere() {
	if s.rouse() {
		s.push()
	}
}

func (s *Session) push() {
	for d := new(draft); s.pack(d) && s.send(); { //nolint:revive // The condition does the work.
	}
}

// pack gives the outlet the frame that is due. If there is none, it lets go of the
// session and returns false.
func (s *Session) pack(d *draft) bool {
	for {
		var frame *wire.Frame
		s.seen = s.wakes.Load()
		err := s.ctx.Err()
		if err == nil {
			frame, err = s.poll(s.ctx, d)
		}
		if frame != nil {
			s.outlet.Pack(frame)
			return true
		}
		if !s.keep(err) {
			return false
		}
	}
}

// send follows pack, and reports whether to pack again.
func (s *Session) send() bool { return s.keep(s.outlet.Send()) }

// keep reports whether there has been news meanwhile. If not, the session is let go of.
// After an error nobody gets it again.
func (s *Session) keep(err error) bool {
	if err != nil {
		go s.outlet.End(err)
		return false
	}
	return s.wakes.Add(-s.seen) > 0
}
