package live

import (
	"runtime"
	"sync"
	"time"
)

// couriers take a change to its sessions one after another, which costs far less than a
// goroutine for each. They pack some frames and then send those, because system calls
// leave the processor's caches cold for whatever runs between them.
//
// Any step may block, as on a full socket. So while sessions wait, a timer checks the
// pace, and if that is slow replaces the couriers with twice as many.
type couriers struct {
	mu            sync.Mutex
	woken, packed []*Session
	sending       bool // until none is packed
	shift         int  // a courier of an earlier one ends after its step
	working       int  // in this shift
	timed         bool // the timer is set
	steps         int  // since then
}

const (
	packedAtOnce = 64
	paceTime     = 2 * time.Millisecond
	paceSteps    = 8
	// sessionsForACourier is how many must wait before another core is worth waking.
	sessionsForACourier = 256
)

// maxCouriers is how many work while none is held up. The other cores are for commits.
var maxCouriers = max(1, runtime.GOMAXPROCS(0)/2)

func (c *couriers) add(s *Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.woken = append(c.woken, s)
	c.staff()
}

func (c *couriers) waiting() int { return len(c.woken) + len(c.packed) }

// staff sees to it that the sessions which wait will be taken.
func (c *couriers) staff() {
	if c.working > 0 && !c.timed {
		c.timed = true
		c.steps = 0
		time.AfterFunc(paceTime, c.checkPace)
	}
	if c.working < maxCouriers && c.working*sessionsForACourier < c.waiting() {
		c.hire(1)
	}
}

func (c *couriers) hire(n int) {
	for range n {
		c.working++
		go c.work(c.shift)
	}
}

func (c *couriers) checkPace() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.timed = false
	if c.waiting() == 0 {
		return
	}
	if slow := c.working; c.steps < paceSteps {
		c.shift = c.shift + 1
		c.working = 0
		c.hire(min(2*slow, c.waiting()))
	}
	c.staff()
}

func (c *couriers) work(shift int) {
	d := new(draft)
	c.mu.Lock()
	defer c.mu.Unlock()
	for shift == c.shift && c.waiting() > 0 {
		c.sending = len(c.packed) > 0 && (c.sending || len(c.packed) >= packedAtOnce || len(c.woken) == 0)
		sending, from, to := c.sending, &c.woken, &c.packed
		if sending {
			from, to = to, from
		}
		s := (*from)[0]
		(*from)[0], *from, c.steps = nil, (*from)[1:], c.steps+1
		c.mu.Unlock()
		more := sending && s.send() || !sending && s.pack(d)
		c.mu.Lock()
		if more {
			*to = append(*to, s)
		}
		if more && (shift != c.shift || c.waiting() > 1) {
			c.staff()
		}
	}
	if shift == c.shift {
		c.working--
	}
}
