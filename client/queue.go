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

// maxInFlight is how many writes a connection has unanswered at most.
const maxInFlight = 256

// A queue holds the writes that have no answer yet, in order. It is guarded by
// the client's lock, as is everything in this file unless it takes that.
type queue struct {
	client  string
	lastSeq uint64
	writes  []*Pending
	// settled is the last write that the client's last frame reflects.
	settled uint64

	// flying are the first writes, by the ids that they have on this connection.
	flying map[uint64]*Pending
	// retry is set while the server is to be left alone, because of trouble.
	retry   *time.Timer
	trouble error
	delays  *backoff.ExponentialBackOff
}

// unsettled returns the writes that the last frame does not reflect.
func (q *queue) unsettled() []*Pending {
	i, _ := slices.BinarySearchFunc(q.writes, q.settled+1, bySeq)
	return q.writes[i:]
}

func bySeq(p *Pending, seq uint64) int { return cmp.Compare(p.seq, seq) }

// hello returns what the server needs to say which writes its frames reflect.
func (q *queue) hello() wire.Once {
	once := wire.Once{Client: q.client}
	for _, p := range q.writes {
		if p.exposed {
			once.Seq = p.seq
		}
	}
	return once
}

func (p *Pending) request(id, after uint64) wire.Request {
	return wire.Request{Op: wire.OpWrite, ID: id, Write: p.write, Resume: p.history, Once: wire.Once{Seq: p.seq, After: after}}
}

func hasConditions(w graph.Write) bool {
	for _, child := range w.Children {
		if hasConditions(child) {
			return true
		}
	}
	return w.Unchanged != nil
}

// submit adds a write to the queue. The file has it before the server can.
func (c *Client) submit(p *Pending) error {
	c.submitting.Lock()
	defer c.submitting.Unlock()
	c.mu.Lock()
	p.seq = c.queue.lastSeq + 1
	if p.history == "" && hasConditions(p.write) {
		p.history = c.token
	}
	closed := c.closed
	c.mu.Unlock()
	if closed {
		return ErrClosed
	}
	if err := c.file.add(p); err != nil {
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

// withdraw takes a write back for a cause, if no server can have it. It returns
// nil if the write has its answer after all.
func (c *Client) withdraw(p *Pending, cause error) error {
	c.submitting.Lock()
	defer c.submitting.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.queue.writes, p) {
		return nil
	}
	if err := c.state().Err; err != nil {
		cause = fmt.Errorf("%w, after %w", cause, err)
	}
	p.awaited = false
	if p.exposed || c.file.remove(p) != nil {
		return fmt.Errorf("%w: %w", ErrUnknownOutcome, cause)
	}
	c.finish(p, 0, cause)
	return cause
}

// nextWrite returns the message of the next write that may be sent, or nil.
func (c *Client) nextWrite() []byte {
	q := &c.queue
	for q.retry == nil && len(q.flying) < min(len(q.writes), maxInFlight) {
		p, id, after := q.writes[len(q.flying)], c.lastID.Add(1), uint64(0)
		if len(q.flying) > 0 {
			after = q.writes[len(q.flying)-1].seq
		}
		message := c.codec.AppendRequests(nil, p.request(id, after))
		err := c.checkSize(wire.OpWrite, message)
		if err == nil {
			q.flying[id] = p
			p.exposed = true
			return message
		}
		if p.exposed {
			err = fmt.Errorf("%w: %w", ErrUnknownOutcome, err) // the limit has been lowered since
		}
		c.refuse(p, err)
	}
	return nil
}

// answerWrite takes in the answer to a write.
func (c *Client) answerWrite(p *Pending, part wire.Part) {
	q := &c.queue
	delete(q.flying, part.ID)
	if part.Err != nil && (part.Err.Code == wire.Unavailable || part.Err.Code == wire.Internal) {
		c.holdWrites(part.Err)
		return
	}
	q.trouble = nil
	q.delays.Reset()
	switch {
	case part.Err != nil:
		c.refuse(p, part.Err)
	case part.Written == nil:
		c.refuse(p, errors.Join(errors.New("the server's answer has no clock"), ErrUnknownOutcome))
	default:
		c.finish(p, *part.Written, nil)
	}
	c.wakeSender()
}

// holdWrites starts over with the queue after a while. The server has kept the
// order: it carries out no write before the one that it was sent after.
func (c *Client) holdWrites(trouble error) {
	q := &c.queue
	clear(q.flying)
	q.trouble, q.retry = trouble, time.AfterFunc(q.delays.NextBackOff(), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		q.retry = nil
		c.wakeSender()
	})
	signal(c.troubled)
	c.announce()
}

func (c *Client) refuse(p *Pending, err error) {
	c.finish(p, 0, err)
	if !p.awaited && c.onRefusal != nil {
		c.refusals = append(c.refusals, p)
	}
}

func (c *Client) finish(p *Pending, clock graph.Clock, err error) {
	// Results under way hold on to the list, so it is never changed in place.
	q := &c.queue
	if i := slices.Index(q.writes, p); i == 0 {
		q.writes = q.writes[1:]
	} else {
		q.writes = slices.Concat(q.writes[:i], q.writes[i+1:])
	}
	p.clock = clock
	p.err = err
	close(p.done)
	c.overlayChanged()
}

// report passes refusals on, outside the client's lock, until the client is closed.
// Each stays in the file until then, so that a crash cannot lose it.
func (c *Client) report() {
	for last := false; !last; {
		c.mu.Lock()
		refusals, changed := c.refusals, c.changes()
		last = c.closed
		c.mu.Unlock()
		for _, p := range refusals {
			c.onRefusal(p.write, p.err)
			_ = c.file.remove(p) // or else the next save does
		}
		c.mu.Lock()
		c.refusals = c.refusals[len(refusals):]
		c.mu.Unlock()
		if !last {
			<-changed
		}
	}
}
