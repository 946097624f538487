package client

import "github.com/winnow-sync/winnow/sync/wire"

// A frame brings all the watches of a connection to one clock, and carries the answers
// to calls and writes. The client applies a whole frame under one hold of c.mu, so no
// reader sees some watches before the frame and others after it. The order of the steps
// matters:
//
//  1. If the frame says reset or forget, the cache is emptied and the results that
//     the frame rules out are marked invalid. This comes first, so that step 2 can tell
//     a watch's reader that the new result does not follow from the old one.
//  2. Each watch gets its part. A live watch without a part has not changed. It needs no
//     work, because a live watch takes its clock from the client.
//  3. The client takes the frame's clock and token, and the writes that the frame
//     reflects leave the overlay. Since steps 2 and 3 are one atomic change, a reader
//     sees each write exactly once: as a prediction, or as the server's data.
//  4. Writes and calls get their answers. This comes last, so that the watches show a
//     write by the time Write returns, and a read's snapshot is at the read's clock.

// applyFrame applies one frame. If it returns an error, the connection must end.
func (c *Client) applyFrame(conn *connection, frame *wire.Frame) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if frame.Heartbeat != 0 {
		// This is the connection's first frame, which also has the server's limit.
		c.maxMessage = frame.MaxMessage
	}
	for _, part := range frame.Parts {
		// An error without an id means that some request will never be answered. The
		// client cannot tell which, so it reconnects and sends them all again.
		if part.ID == 0 && part.Err != nil {
			return part.Err
		}
	}

	if frame.Reset || frame.Forget {
		c.invalidate(conn, frame)
	}
	if err := c.applyHelloAndWatchParts(conn, frame); err != nil {
		return err
	}
	// Until the hello is answered, the cache may be from another history than the frame.
	if conn.helloAnswered() {
		c.clock = frame.Clock
		c.token = frame.Token
		if frame.Settled != c.queue.settled {
			c.settleWrites(frame.Settled)
		}
	}
	c.deliverAnswers(frame)
	return nil
}

// invalidate handles a frame that says reset or forget. The caller holds c.mu.
func (c *Client) invalidate(conn *connection, frame *wire.Frame) {
	c.generation++
	c.cache.clear()
	c.unsaved = true
	for _, w := range c.watches {
		switch {
		case !frame.Reset:
			w.transition(eventForget)
		case w.state.live() && !conn.helloAnswered():
			// This reset refuses a resume token of the opening messages. The watch has
			// already been answered on this connection, so its result is still valid.
		default:
			w.transition(eventReset)
		}
	}
}

// applyHelloAndWatchParts returns an error if the server has refused the hello. An
// error for a watch ends only that watch. The caller holds c.mu.
func (c *Client) applyHelloAndWatchParts(conn *connection, frame *wire.Frame) error {
	changed := false
	for _, part := range frame.Parts {
		if part.ID == conn.helloID {
			conn.helloID = 0
			if part.Err != nil {
				return part.Err
			}
			c.connected = true
			c.connErr = nil
			c.broadcast()
		} else if w := c.watches[part.ID]; w != nil {
			changed = true
			if err := w.applyPart(part, frame.Clock); err != nil {
				c.endWatch(w, err)
			}
		}
	}
	if changed {
		c.resultsChanged()
	}
	return nil
}

// deliverAnswers hands a frame's parts to the writes and calls that they answer. The
// caller holds c.mu.
func (c *Client) deliverAnswers(frame *wire.Frame) {
	for _, part := range frame.Parts {
		if p := c.queue.inFlight[part.ID]; p != nil {
			c.answerWrite(p, part)
			continue
		}
		call := c.calls[part.ID]
		if call == nil {
			continue
		}
		if part.Err != nil {
			c.finishCall(call, reply{err: part.Err})
		} else {
			c.finishCall(call, reply{Part: part, snapshot: c.takeSnapshot(call.wantsLiveUnion)})
		}
	}
}
