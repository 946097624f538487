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

// Conversation is the open requests of one WebSocket. A live session carries them out,
// and knows each by a number.
type Conversation struct {
	service *Service
	session *live.Session

	mu      sync.Mutex
	last    uint64
	open    map[uint64]*request
	watches map[string]uint64 // by the client's id
	// dropped are the watches that the session has yet to be told to end.
	dropped []uint64
	ended   error
}

// A request is a read unless it has a write or a watch.
type request struct {
	id       string
	question question
	write    *parsedWrite
	watch    *Watch
}

// Converse starts a conversation.
func (s *Service) Converse(session *live.Session) *Conversation {
	return &Conversation{service: s, session: session, open: map[uint64]*request{}, watches: map[string]uint64{}}
}

// Handle gives a message to the session, and returns that one's error. It calls identify
// when the request is known to End, and before it is carried out.
func (c *Conversation) Handle(ctx context.Context, m Message, identify func()) error {
	var requests []wire.Request
	var r *request
	var asked wire.Request
	if !m.isPong() && m.op != "unwatch" {
		r, asked = c.parse(m)
	}
	c.mu.Lock()
	if !m.isPong() {
		c.drop(c.watches[m.id])
	}
	for _, number := range c.dropped {
		requests = append(requests, wire.Request{Op: wire.OpUnwatch, ID: number})
	}
	c.dropped = nil
	if r != nil {
		c.last++
		asked.ID = c.last
		c.open[c.last] = r
		if r.watch != nil {
			c.watches[r.id] = c.last
		}
	}
	c.mu.Unlock()

	if r != nil {
		identify()
		if r.write == nil {
			requests = append(requests, asked)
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
	return c.session.HandleWriteAs(ctx, asked.ID, func(ctx context.Context, author live.Viewer) (live.Commit, error) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.ended != nil {
			return nil, c.ended
		}
		return c.service.queue(ctx, write.AuthorOfViewer(author), r.write), nil
	})
}

// parse returns a request, and unless that is a write, what to ask of the session. A
// refusal goes through that too, to be answered in its turn.
func (c *Conversation) parse(m Message) (r *request, asked wire.Request) {
	r, asked = &request{id: m.id}, wire.Request{Op: wire.OpRead, Err: m.err}
	switch {
	case m.err != nil:
	case m.op == "read":
		r.question, asked.Err = parseQuestion(m.payload, c.service.version())
		asked.Query = r.question.query
	case m.op == "write":
		r.write, asked.Err = c.service.parseWrite(m.id, m.payload)
	case m.op == "watch":
		r.watch, asked.Err = c.service.Watch(m.payload)
		if asked.Err == nil {
			asked.Op = wire.OpWatch
			asked.Query = r.watch.Query()
		}
	default:
		asked.Err = wire.BadRequest.Errorf("the operation is read, write, watch or unwatch, not %.40q", m.op)
	}
	return r, asked
}

// drop forgets a request, if it is open. It needs the lock.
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
	// Writes first, as their versions are the lowest.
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
	packed, err := r.question.pack(part.Result.Graph, c.service.version())
	if err != nil {
		return nil, err
	}
	return [][]byte{packed}, nil
}

// End returns the messages that fail the open requests. A write that has been queued gets
// none, so that the client sends it again and learns what became of it.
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
