package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// The queue makes writes take effect in order, and once each.
//
// Once: each write has a rising sequence number. The server records the outcome under
// the client's id and that number, in the write's own commit. A second copy of the write
// gets the same answer and has no effect. So the client can send a write again whenever
// it is in doubt, as long as it never gives one number to two writes.
//
// In order: the client sends writes without waiting for answers, and each write names
// the unanswered write before it. The server does not carry out a write until that
// earlier one has its outcome.
//
//	queue.writes:  [ 7  8  9 | 10  11 ]  <- submit
//	                in flight  not yet sent on this connection
//
// A write leaves the queue when it is committed or refused. The answers "unavailable"
// and "internal" are neither. After one of them the client pauses, and then sends the
// queue again from its start, as it does on a new connection. A write can also be
// withdrawn, but only if it has never been sent.
//
// Whether results show a queued write is a separate question; see overlay.go.

// maxInFlight is the most writes that a connection has unanswered at one time.
const maxInFlight = 256

// A queue holds the writes that have no answer yet. Client.mu guards it.
type queue struct {
	clientID string
	lastSeq  uint64
	// writes is in order of seq. Snapshots share its array, so an element is never
	// overwritten.
	writes []*Pending
	// settled is the seq of the last write that the last frame reflects.
	settled uint64

	// inFlight holds the first len(inFlight) writes, by their request ids on this connection.
	inFlight map[uint64]*Pending
	// retryTimer is set while sending is paused.
	retryTimer  *time.Timer
	retryDelays *backoff.ExponentialBackOff
	// serverErr says why the server takes no writes. The next final answer clears it.
	serverErr error
}

func newQueue(clientID string) queue {
	return queue{clientID: clientID, inFlight: map[uint64]*Pending{}, retryDelays: newBackOff(retryDelay)}
}

// unsettled returns the writes that the last frame does not reflect.
func (q *queue) unsettled() []*Pending {
	i, _ := slices.BinarySearchFunc(q.writes, q.settled+1, compareSeq)
	return q.writes[i:]
}

func compareSeq(p *Pending, seq uint64) int { return cmp.Compare(p.seq, seq) }

// helloOnce returns the client's id, and the last queued write that may have been sent
// before. The server needs both in order to say which writes its frames reflect.
func (q *queue) helloOnce() wire.Once {
	once := wire.Once{Client: q.clientID}
	for _, p := range q.writes {
		if p.sent {
			once.Seq = p.seq
		}
	}
	return once
}

// rewind makes the next connection send the queue from its start, without a pause.
func (q *queue) rewind() {
	clear(q.inFlight)
	q.serverErr = nil
	if q.retryTimer == nil {
		return
	}
	// A timer that has already fired clears the field itself.
	if stopped := q.retryTimer.Stop(); stopped {
		q.retryTimer = nil
	}
}

// request returns the request that sends p. The server carries it out only once the write
// whose seq is after has its outcome. Zero means that p waits for no other write.
func (p *Pending) request(id, after uint64) wire.Request {
	return wire.Request{Op: wire.OpWrite, ID: id, Write: p.write, Resume: p.conditionToken, Once: wire.Once{Seq: p.seq, After: after}}
}

func hasConditions(w graph.Write) bool {
	for _, child := range w.Children {
		if hasConditions(child) {
			return true
		}
	}
	return w.Unchanged != nil
}

// submit numbers a write and adds it to the queue. The write is in the file before the
// sender can see it, so a crash cannot free its number for another write.
func (c *Client) submit(p *Pending) error {
	c.submitMu.Lock()
	defer c.submitMu.Unlock()

	c.mu.Lock()
	p.seq = c.queue.lastSeq + 1
	if p.conditionToken == "" && hasConditions(p.write) {
		p.conditionToken = c.token
	}
	closed := c.closed
	c.mu.Unlock()
	if closed {
		return ErrClosed
	}

	// This waits for the disk, so it runs without c.mu.
	if err := c.file.addWrite(p); err != nil {
		return err
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue.lastSeq = p.seq
	c.queue.writes = append(c.queue.writes, p)
	c.overlayChanged()
	c.wakeSender()
	return nil
}

// withdraw handles a write whose caller has stopped waiting, and returns the error for
// that caller. It removes the write from the queue unless a server may have it. It
// returns nil if the write already has its answer.
func (c *Client) withdraw(p *Pending, cause error) error {
	c.submitMu.Lock()
	defer c.submitMu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.queue.writes, p) {
		return nil
	}
	if err := c.state().Err; err != nil {
		cause = fmt.Errorf("%w, after %w", cause, err)
	}
	p.awaited = false
	if p.sent {
		return unknownOutcome(cause)
	}
	// This waits for the disk under c.mu, so that the sender cannot take the write meanwhile.
	if err := c.file.removeWrite(p); err != nil {
		return unknownOutcome(cause) // The write stays in the queue and will be sent.
	}
	c.finishWrite(p, 0, cause)
	return cause
}

// nextWrite puts the next write in flight and returns its message. It returns nil if no
// write may be sent yet. The caller holds c.mu.
func (c *Client) nextWrite() []byte {
	q := &c.queue
	for q.retryTimer == nil && len(q.inFlight) < min(len(q.writes), maxInFlight) {
		next := len(q.inFlight)
		p := q.writes[next]
		var after uint64
		if next > 0 {
			after = q.writes[next-1].seq
		}
		id := c.lastID.Add(1)
		message := c.codec.AppendRequests(nil, p.request(id, after))
		if err := c.checkSize(wire.OpWrite, message); err != nil {
			if p.sent {
				// An earlier server with a higher limit may have committed the write.
				err = unknownOutcome(err)
			}
			c.refuseWrite(p, err)
			continue
		}
		q.inFlight[id] = p
		p.sent = true
		return message
	}
	return nil
}

// answerWrite handles the server's answer to a write. The caller holds c.mu.
func (c *Client) answerWrite(p *Pending, part wire.Part) {
	q := &c.queue
	delete(q.inFlight, part.ID)
	if part.Err != nil && (part.Err.Code == wire.Unavailable || part.Err.Code == wire.Internal) {
		c.pauseWrites(part.Err)
		return
	}
	q.serverErr = nil
	q.retryDelays.Reset()
	switch {
	case part.Err != nil:
		c.refuseWrite(p, part.Err)
	case part.Written == nil:
		c.refuseWrite(p, errors.Join(errors.New("the server's answer has no clock"), ErrUnknownOutcome))
	default:
		c.finishWrite(p, *part.Written, nil)
	}
	c.wakeSender()
}

// pauseWrites stops sending, and after a delay sends the queue again from its start. The
// answers to the other writes in flight are ignored. None of those writes can have
// overtaken the one that failed, since each waits for the write before it. The caller
// holds c.mu.
func (c *Client) pauseWrites(cause error) {
	q := &c.queue
	clear(q.inFlight)
	q.serverErr = cause
	q.retryTimer = time.AfterFunc(q.retryDelays.NextBackOff(), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		q.retryTimer = nil
		c.wakeSender()
	})
	signal(c.writesPaused)
	c.broadcast()
}

// refuseWrite fails a write, and leaves it for reportRefusals unless a call is waiting
// for it. The caller holds c.mu.
func (c *Client) refuseWrite(p *Pending, err error) {
	c.finishWrite(p, 0, err)
	if !p.awaited && c.onRefusal != nil {
		c.refusals = append(c.refusals, p)
	}
}

// finishWrite removes a write from the queue and publishes its outcome. The caller holds
// c.mu.
func (c *Client) finishWrite(p *Pending, clock graph.Clock, err error) {
	q := &c.queue
	if i := slices.Index(q.writes, p); i == 0 {
		q.writes = q.writes[1:]
	} else {
		// slices.Delete would overwrite the array that snapshots share.
		q.writes = slices.Concat(q.writes[:i], q.writes[i+1:])
	}
	p.clock = clock
	p.err = err
	close(p.done)
	c.overlayChanged()
}

// abandonWrites fails all the writes of a client that is closing. It returns how many of
// them may be lost unnoticed, because no file keeps them and no call is waiting for
// them. The caller holds c.mu.
func (c *Client) abandonWrites() (lost int) {
	for _, p := range c.queue.writes {
		p.err = ErrClosed
		if p.sent || c.file != nil {
			p.err = unknownOutcome(ErrClosed)
		}
		close(p.done)
		if !p.awaited && c.file == nil {
			lost++
		}
	}
	c.queue.writes = nil
	return lost
}

// reportRefusals calls onRefusal, without holding c.mu, until the client is closed. A
// refused write stays in the file until it has been reported, so that a crash cannot
// lose the report.
func (c *Client) reportRefusals() {
	for {
		c.mu.Lock()
		refusals := c.refusals
		closed := c.closed
		changed := c.nextBroadcast()
		c.mu.Unlock()

		for _, p := range refusals {
			c.onRefusal(p.write, p.err)
			_ = c.file.removeWrite(p) // If this fails, the next save removes the write.
		}

		c.mu.Lock()
		c.refusals = c.refusals[len(refusals):]
		c.mu.Unlock()
		if closed {
			return
		}
		<-changed
	}
}
