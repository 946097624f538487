package graffy

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Conversation tracks the open requests of one WebSocket. A live session carries the requests
// out, and identifies each by a number that the conversation assigns.
type Conversation struct {
	service *Service
	session *live.Session

	mu         sync.Mutex
	lastNumber uint64
	open       map[uint64]*request // by number
	watches    map[string]uint64   // the number of each watch, by the client's id
	// dropped holds the numbers of ended watches that the session has not been told about yet.
	dropped []uint64
	ended   error // the cause that was given to End
}

// A request is a read unless it has a write or a watch.
type request struct {
	id     string
	parsed parsedQuery
	write  *parsedWrite
	watch  *Watch
}

// Converse starts a conversation.
func (s *Service) Converse(session *live.Session) *Conversation {
	return &Conversation{service: s, session: session, open: map[uint64]*request{}, watches: map[string]uint64{}}
}

// Handle passes a message to the session, and returns the session's error. It calls identify
// after registering the request, so that [Conversation.End] can fail it, and before the
// request is carried out.
func (c *Conversation) Handle(ctx context.Context, m Message, identify func()) error {
	var r *request
	var sessionRequest wire.Request
	if !m.isPong() && m.op != "unwatch" {
		r, sessionRequest = c.parse(m)
	}
	number, requests := c.register(m, r)
	sessionRequest.ID = number
	if r != nil {
		identify()
		if r.write == nil {
			requests = append(requests, sessionRequest)
		}
	}
	if len(requests) > 0 {
		if err := c.session.Handle(ctx, requests...); err != nil {
			return err
		}
	}
	if r == nil || r.write == nil {
		return nil
	}
	return c.session.HandleWriteAs(ctx, sessionRequest.ID, func(ctx context.Context, author live.Viewer) (live.Commit, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.ended != nil {
			return nil, c.ended
		}
		return c.service.queue(ctx, write.AuthorOfViewer(author), r.write), nil
	})
}

// parse returns the request in a message and, unless it is a write, the matching request for
// the session. An invalid message also goes to the session, as a read with an error, so that
// it is answered in order.
func (c *Conversation) parse(m Message) (r *request, sessionRequest wire.Request) {
	r = &request{id: m.id}
	sessionRequest = wire.Request{Op: wire.OpRead, Err: m.err}
	switch {
	case m.err != nil:
	case m.op == "read":
		r.parsed, sessionRequest.Err = parseQuery(m.payload, c.service.nextVersion())
		sessionRequest.Query = r.parsed.query
	case m.op == "write":
		r.write, sessionRequest.Err = c.service.parseWrite(m.id, m.payload)
	case m.op == "watch":
		r.watch, sessionRequest.Err = c.service.Watch(m.payload)
		if sessionRequest.Err == nil {
			sessionRequest.Op = wire.OpWatch
			sessionRequest.Query = r.watch.Query()
		}
	default:
		sessionRequest.Err = wire.BadRequest.Errorf("the operation is read, write, watch or unwatch, not %.40q", m.op)
	}
	return r, sessionRequest
}

// register ends any watch that has the message's id, and records r as open unless r is nil. It
// returns r's number, and an unwatch request for each watch that has ended.
func (c *Conversation) register(m Message, r *request) (number uint64, unwatches []wire.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !m.isPong() {
		c.drop(c.watches[m.id])
	}
	for _, id := range c.dropped {
		unwatches = append(unwatches, wire.Request{Op: wire.OpUnwatch, ID: id})
	}
	c.dropped = nil
	if r == nil {
		return 0, unwatches
	}
	c.lastNumber++
	c.open[c.lastNumber] = r
	if r.watch != nil {
		c.watches[r.id] = c.lastNumber
	}
	return c.lastNumber, unwatches
}

// drop forgets a request, if it is open. The caller must hold c.mu.
func (c *Conversation) drop(number uint64) {
	r := c.open[number]
	delete(c.open, number)
	if r != nil && r.watch != nil {
		delete(c.watches, r.id)
		c.dropped = append(c.dropped, number)
	}
}

// Replies returns the messages for one of the session's frames.
func (c *Conversation) Replies(frame *wire.Frame) (messages [][]byte) {
	// Answer the writes first, because they have the lowest versions.
	writes := slices.DeleteFunc(slices.Clone(frame.Parts), func(p wire.Part) bool { return p.Written == nil })
	others := slices.DeleteFunc(slices.Clone(frame.Parts), func(p wire.Part) bool { return p.Written != nil })
	for _, part := range append(writes, others...) {
		c.mu.Lock()
		r := c.open[part.ID]
		c.mu.Unlock()
		if r == nil {
			continue
		}
		graphs, err := c.answer(r, part)
		for _, packed := range graphs {
			messages = append(messages, resultReply(r.id, packed))
		}
		if err != nil {
			messages = append(messages, errorReply(r.id, err))
		}
		if err != nil || r.watch == nil {
			c.mu.Lock()
			c.drop(part.ID)
			c.mu.Unlock()
		}
	}
	return messages
}

func (c *Conversation) answer(r *request, part wire.Part) ([][]byte, error) {
	switch {
	case part.Err != nil:
		return nil, part.Err
	case r.watch != nil:
		return r.watch.Update(part)
	case r.write != nil:
		return [][]byte{r.write.receipt()}, nil
	}
	packed, err := r.parsed.pack(part.Result.Graph, c.service.nextVersion())
	if err != nil {
		return nil, err
	}
	return [][]byte{packed}, nil
}

// End returns the messages that fail the open requests. A write that has already been queued
// gets no message, so the client sends it again and learns its outcome.
func (c *Conversation) End(cause error) (messages [][]byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = cause
	for _, number := range slices.Sorted(maps.Keys(c.open)) {
		if r := c.open[number]; r.write == nil || r.write.commit == nil {
			messages = append(messages, errorReply(r.id, cause))
		}
	}
	return messages
}
