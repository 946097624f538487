package live

import (
	"runtime"
	"sync"
	"time"
)

// A senderPool delivers frames to the sessions that a change has made ready. A few workers take
// the sessions one after another, which costs far less than a goroutine for each.
//
// A session passes through two queues. From toPack, a worker builds and encodes its frame. From
// toSend, a worker writes that frame to the connection. The workers pack a batch and then send
// it, because system calls leave the processor's caches cold for whatever runs between them.
//
// Any step may block, as on a full socket. So while sessions wait, a timer counts the steps. If
// there are too few, it starts a new generation with twice as many workers. A worker of an older
// generation ends after its step, so a slow reader holds up only the worker that it has blocked.
type senderPool struct {
	mu             sync.Mutex
	toPack, toSend []*Session
	// sending says that the workers take from toSend, until that is empty.
	sending bool

	generation int
	// workers counts those of the present generation.
	workers int
	// timerSet says that checkProgress will run. Steps counts the steps since the timer was set.
	timerSet bool
	steps    int
}

const (
	// packBatch is how many frames are packed before they are sent.
	packBatch = 64
	// The workers count as blocked if they take fewer than minSteps in progressInterval.
	progressInterval = 2 * time.Millisecond
	minSteps         = 8
	// sessionsPerWorker is how many sessions must wait before another core is worth waking.
	sessionsPerWorker = 256
)

// maxWorkers is how many workers run while none is blocked. The other cores are for commits.
var maxWorkers = max(1, runtime.GOMAXPROCS(0)/2)

// add takes over a session from the caller, who must own it.
func (p *senderPool) add(s *Session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.toPack = append(p.toPack, s)
	p.ensureWorkers()
}

func (p *senderPool) waiting() int { return len(p.toPack) + len(p.toSend) }

// ensureWorkers makes sure that the waiting sessions will be taken, even if the present
// workers are blocked.
func (p *senderPool) ensureWorkers() {
	if p.workers > 0 && !p.timerSet {
		p.timerSet = true
		p.steps = 0
		time.AfterFunc(progressInterval, p.checkProgress)
	}
	if p.workers < maxWorkers && p.workers*sessionsPerWorker < p.waiting() {
		p.startWorkers(1)
	}
}

func (p *senderPool) startWorkers(n int) {
	for range n {
		p.workers++
		go p.work(p.generation)
	}
}

func (p *senderPool) checkProgress() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timerSet = false
	if p.waiting() == 0 {
		return
	}
	if p.steps < minSteps {
		blocked := p.workers
		p.generation++
		p.workers = 0
		p.startWorkers(min(2*blocked, p.waiting()))
	}
	p.ensureWorkers()
}

func (p *senderPool) work(generation int) {
	builder := new(frameBuilder)
	p.mu.Lock()
	defer p.mu.Unlock()
	for generation == p.generation && p.waiting() > 0 {
		requeued := p.step(builder)
		// A session that is the only one waiting will be taken by this worker, if that goes on.
		if requeued && (generation != p.generation || p.waiting() > 1) {
			p.ensureWorkers()
		}
	}
	if generation == p.generation {
		p.workers--
	}
}

// step packs or sends one frame. It needs the pool's lock, and releases it for the work. It
// reports whether it has put the session into the other queue.
func (p *senderPool) step(builder *frameBuilder) (requeued bool) {
	p.steps++
	batchIsReady := len(p.toSend) >= packBatch || len(p.toPack) == 0
	p.sending = len(p.toSend) > 0 && (p.sending || batchIsReady)
	if p.sending {
		s := dequeue(&p.toSend)
		p.mu.Unlock()
		hasNews := s.send()
		p.mu.Lock()
		if hasNews {
			p.toPack = append(p.toPack, s)
		}
		return hasNews
	}
	s := dequeue(&p.toPack)
	p.mu.Unlock()
	packed := s.pack(builder)
	p.mu.Lock()
	if packed {
		p.toSend = append(p.toSend, s)
	}
	return packed
}

// dequeue removes the first element of a queue, and leaves no reference to it behind.
func dequeue[T any](queue *[]T) T {
	first := (*queue)[0]
	clear((*queue)[:1])
	*queue = (*queue)[1:]
	return first
}
