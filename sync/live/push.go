package live

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A pusher hands on the frames of a session that no goroutine waits for.
type pusher struct {
	ctx     context.Context
	session *Session
	send    func(*wire.Frame) error
	ended   func(error)
	// wakes counts those that have not been looked into. Whoever raises it from zero
	// has the session, until it is zero again.
	wakes atomic.Int64
}

// Push takes the place of calls to Next, and of their goroutine. It has send called with
// each frame, one at a time, and then ended with the error of Next or send. Both may
// block, and send must not keep the frame. That ctx has ended is noticed at the next Wake.
func (s *Session) Push(ctx context.Context, send func(*wire.Frame) error, ended func(error)) {
	s.pusher.Store(&pusher{ctx: ctx, session: s, send: send, ended: ended})
	select {
	case <-s.wakeup:
		s.Wake()
	default:
	}
}

// rouse notes that there may be news. If it returns a pusher, that is the caller's to run.
func (s *Session) rouse() *pusher {
	p := s.pusher.Load()
	if p == nil {
		select {
		case s.wakeup <- struct{}{}:
		default:
		}
		p = s.pusher.Load() // since Push may have looked too early
	}
	if p != nil && p.wakes.Add(1) == 1 {
		return p
	}
	return nil
}

// run steps until there is no news. A nil pusher has none.
func (p *pusher) run() {
	for more := p != nil; more; {
		more = p.step(new(draft))
	}
}

// step sends a frame if one is due, and reports whether to step again.
func (p *pusher) step(d *draft) bool {
	var frame *wire.Frame
	wakes, err := p.wakes.Load(), p.ctx.Err()
	if err == nil {
		frame, err = p.session.poll(p.ctx, d)
	}
	if frame != nil {
		err = p.send(frame)
	}
	if err != nil {
		go p.ended(err)
		return false
	}
	return p.wakes.Add(-wakes) > 0
}

// couriers take a change to its sessions one after another, which costs far less than a
// goroutine for each. Any step may block, as on a full socket. So while sessions wait, a
// timer checks the pace, and if it is slow replaces the couriers with twice as many.
type couriers struct {
	mu      sync.Mutex
	waiting []*pusher
	shift   int  // a courier of an earlier one ends after its step
	working int  // in this shift
	timed   bool // the timer is set
	taken   int  // since then
}

const (
	paceTime  = 2 * time.Millisecond
	paceSteps = 8
	// sessionsForACourier is how many must wait before another core is worth waking.
	sessionsForACourier = 256
)

// maxCouriers is how many work while none is held up. The other cores are for commits.
var maxCouriers = max(1, runtime.GOMAXPROCS(0)/2)

func (c *couriers) add(p *pusher) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = append(c.waiting, p)
	if c.working > 0 {
		c.time()
	}
	if c.working < maxCouriers && c.working*sessionsForACourier < len(c.waiting) {
		c.hire(1)
	}
}

func (c *couriers) hire(n int) {
	for range n {
		c.working++
		go c.work(c.shift)
	}
}

func (c *couriers) time() {
	if !c.timed {
		c.timed, c.taken = true, 0
		time.AfterFunc(paceTime, c.check)
	}
}

func (c *couriers) check() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.timed = false; len(c.waiting) == 0 {
		return
	}
	if slow := c.working; c.taken < paceSteps {
		c.shift, c.working = c.shift+1, 0
		c.hire(min(2*slow, len(c.waiting)))
	}
	c.time()
}

func (c *couriers) work(shift int) {
	d := new(draft)
	for p := c.next(shift); p != nil; p = c.next(shift) {
		if p.step(d) {
			c.add(p) // behind those that have not had a turn
		}
	}
}

func (c *couriers) next(shift int) (p *pusher) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case shift != c.shift:
	case len(c.waiting) == 0:
		c.working--
	default:
		p, c.waiting[0], c.waiting = c.waiting[0], nil, c.waiting[1:]
		c.taken++
	}
	return p
}
