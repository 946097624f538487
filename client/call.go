package client

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A call is any request other than a write. Writes go through the queue.
type call struct {
	id      uint64
	op      wire.Op
	message []byte
	// replied is nil if nobody waits for a reply: for a watch, an unwatch or a new token.
	replied chan reply
	// wantsLiveUnion makes the reply's snapshot include the results of the live watches.
	wantsLiveUnion bool
}

// A reply is the part of a frame that answers a call, together with the client's state
// after that frame.
type reply struct {
	wire.Part
	snapshot
	err error
}

// newCall encodes a request, and gives it an id unless it has one.
func (c *Client) newCall(r wire.Request) *call {
	if r.ID == 0 {
		r.ID = c.lastID.Add(1)
	}
	return &call{id: r.ID, op: r.Op, message: c.codec.AppendRequests(nil, r)}
}

// enqueueCall adds a call to the outbox. The caller holds c.mu.
func (c *Client) enqueueCall(call *call) error {
	if c.closed {
		return ErrClosed
	}
	if err := c.checkSize(call.op, call.message); err != nil {
		return err
	}
	c.outbox = append(c.outbox, call)
	c.wakeSender()
	return nil
}

// checkSize refuses a message that is beyond the server's limit. The client has to do
// this itself, because the server could not tell which request it was refusing. The
// caller holds c.mu.
func (c *Client) checkSize(op wire.Op, message []byte) error {
	if c.maxMessage == 0 || len(message) <= c.maxMessage {
		return nil
	}
	return wire.TooLarge.Errorf("the %s has %d bytes, and the server takes %d; send it in parts", op, len(message), c.maxMessage)
}

func (c *Client) wakeSender() { signal(c.senderWakeup) }

// signal wakes the goroutine that waits on a channel of capacity one, or else the next
// goroutine that does.
func signal(wakeup chan<- struct{}) {
	select {
	case wakeup <- struct{}{}:
	default:
	}
}

// roundTrip sends a request once there is a connection, and waits for the reply.
func (c *Client) roundTrip(ctx context.Context, r wire.Request, wantsLiveUnion bool) (reply, error) {
	if err := ctx.Err(); err != nil {
		return reply{}, err
	}
	call := c.newCall(r)
	call.replied = make(chan reply, 1)
	call.wantsLiveUnion = wantsLiveUnion

	c.mu.Lock()
	err := c.enqueueCall(call)
	if err == nil {
		c.calls[call.id] = call
	}
	c.mu.Unlock()
	if err != nil {
		return reply{}, err
	}

	var received reply
	select {
	case received = <-call.replied:
	case <-ctx.Done():
		c.cancelCall(call, ctx.Err())
		received = <-call.replied
	}
	return received, received.err
}

// cancelCall fails a call, unless its reply has already arrived.
func (c *Client) cancelCall(cancelled *call, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calls[cancelled.id] == nil {
		return
	}
	c.outbox = slices.DeleteFunc(c.outbox, func(other *call) bool { return other == cancelled })
	c.finishCall(cancelled, reply{err: cause})
}

// finishCall hands a reply to the goroutine that waits for it. The caller holds c.mu.
func (c *Client) finishCall(call *call, r reply) {
	delete(c.calls, call.id)
	call.replied <- r
}
