package text

import (
	"context"
	"fmt"
	"strings"
)

// Call is a request that has been queued or sent. Its reply may not have arrived yet.
type Call struct {
	done  chan struct{}
	reply Reply
	err   error

	mutates bool   // the request is a write, a restore or a set
	id      string // as in the request; "" if the call cannot be cancelled
	addedID bool   // the client added the id, and hides it from the reply

	// Guarded by the connection's lock.
	text           string // dropped once the request is sent
	sent, finished bool
	stopWatching   func() bool // stops watching the call's context
}

// Wait returns the reply. It returns early if the context given to [Conn.Send] ends.
func (call *Call) Wait() (Reply, error) {
	<-call.done
	return call.reply, call.err
}

// Do sends a request and waits for its reply.
func (c *Conn) Do(ctx context.Context, request string, args ...any) (Reply, error) {
	return c.Send(ctx, request, args...).Wait()
}

// Send queues a request without waiting for its reply. It blocks only while the
// server is not taking requests as fast as they come. Replies are received whether
// or not anyone waits for them, so any number of calls can be made before the
// first Wait, which also reports the errors of Send.
func (c *Conn) Send(ctx context.Context, request string, args ...any) *Call {
	call := &Call{done: make(chan struct{})}
	var err error
	call.text, err = Format(request, args...)
	if err != nil {
		call.finish(Reply{}, err)
		return call
	}
	c.assignID(call, ctx.Done() != nil)
	if err := c.enqueue(ctx, call); err != nil {
		call.finish(Reply{}, err)
	}
	return call
}

// assignID records the id that a request has, and whether the request changes data. If a
// cancellable request has no id, assignID adds one, since the server cancels by id.
func (c *Conn) assignID(call *Call, cancellable bool) {
	var verb, name, previous token
	for t := range tokens(call.text) {
		if verb.text == "" {
			verb = t
		} else if name.is("id") && previous.text == "=" {
			call.id = t.text
		}
		if t.text == "(" {
			break
		}
		name, previous = previous, t
	}
	call.mutates = verb.is("write") || verb.is("restore") || verb.is("set")
	switch {
	case verb.is("cancel") || call.id == "(":
		call.id = "" // A cancel's id names another request, and a list is not an id.
	case call.id == "" && cancellable && isWordByte(verb.text[0]):
		call.id = fmt.Sprint("call-", c.lastID.Add(1))
		call.addedID = true
		call.text = strings.Join([]string{call.text[:verb.end], " id=", call.id, " ", call.text[verb.end:]}, "")
	}
}

// finish sets a call's outcome, unless it already has one.
func (call *Call) finish(reply Reply, err error) {
	if call.finished {
		return
	}
	if call.stopWatching != nil {
		call.stopWatching()
	}
	call.finished = true
	call.reply = reply
	call.err = err
	close(call.done)
}

// abandon fails a call whose reply will not be delivered.
func (call *Call) abandon(cause error) {
	if call.sent && call.mutates {
		cause = fmt.Errorf("%w: %w", ErrUnknownOutcome, cause)
	}
	call.finish(Reply{}, cause)
}
