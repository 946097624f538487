package client

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A call is a request, other than a write, on its way. Those for watches are only messages, and have
// no answer channel.
type call struct {
	id      uint64
	op      wire.Op
	message []byte
	// partial asks for the watches' results along with the answer.
	partial  bool
	answered chan answer
}

// An answer is the part for a call, and the client's state after its frame.
type answer struct {
	wire.Part
	moment
	err error
}

// prepare gives a call the message for r, and an id unless r has one.
func (c *Client) prepare(k *call, r wire.Request) *call {
	if r.ID == 0 {
		r.ID = c.lastID.Add(1)
	}
	k.id = r.ID
	k.op = r.Op
	k.message = c.codec.AppendRequests(nil, r)
	return k
}

// enqueue needs the client's lock.
func (c *Client) enqueue(k *call) error {
	if c.closed {
		return ErrClosed
	}
	if err := c.checkSize(k.op, k.message); err != nil {
		return err
	}
	c.outbox = append(c.outbox, k)
	c.wakeSender()
	return nil
}

// checkSize refuses a message for the server, which could not tell which request
// it was refusing. It needs the client's lock.
func (c *Client) checkSize(op wire.Op, message []byte) error {
	if c.maxMessage == 0 || len(message) <= c.maxMessage {
		return nil
	}
	return wire.TooLarge.Errorf("the %s has %d bytes, and the server takes %d; send it in parts", op, len(message), c.maxMessage)
}

func (c *Client) wakeSender() { signal(c.queued) }

// signal wakes whoever waits, or will next wait, on a channel with room for one.
func signal(wakeup chan<- struct{}) {
	select {
	case wakeup <- struct{}{}:
	default:
	}
}

// call sends a request, when there is a connection, and waits for its answer.
func (c *Client) call(ctx context.Context, k *call, r wire.Request) (answer, error) {
	if err := ctx.Err(); err != nil {
		return answer{}, err
	}
	c.prepare(k, r).answered = make(chan answer, 1)
	c.mu.Lock()
	err := c.enqueue(k)
	if err == nil {
		c.calls[k.id] = k
	}
	c.mu.Unlock()
	if err != nil {
		return answer{}, err
	}
	select {
	case a := <-k.answered:
		return a, a.err
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calls[k.id] != nil {
		c.outbox = slices.DeleteFunc(c.outbox, func(other *call) bool { return other == k })
		c.settle(k, answer{err: ctx.Err()})
	}
	a := <-k.answered
	return a, a.err
}

func (c *Client) settle(k *call, a answer) {
	delete(c.calls, k.id)
	k.answered <- a
}
