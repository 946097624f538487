package cluster

// # Forwarding over the link
//
// A node that is not the writer sends all its writes to the writer over one connection of the
// text protocol, the link. Requests are pipelined: Node.Relay queues them, writeLoop sends them,
// and readLoop matches each reply with the oldest unanswered request. relay.go opens a new link
// when the old one ends or the writer changes. The invariants are:
//
//   - Writes keep their order. A node has at most one link, and the writer starts a connection's
//     requests, and answers them, in the order of their arrival.
//   - A client reads its own writes. Every request asks for the writer's dateline, and succeeds
//     only once this node's copy has reached that dateline.
//   - A write is carried out at most once. A request is sent again only if the writer is known
//     not to have started it.
//   - An error says what is known. AGAIN means that nothing was written: there was no link, or
//     the writer did not admit this node. SYSTEM means that the link ended before the reply came,
//     so the write may have been committed, or that it was committed but has not reached the copy.
//
// The one case for sending again is a token that has expired. The writer then refuses the next
// request with FORBIDDEN, reads no further and hangs up. So neither that request nor any after it
// has been carried out. They go first, in their order, on a new link that presents the current
// token.

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// peerTimeout is how long another server may stay silent before it counts as lost.
const peerTimeout = 30 * time.Second

// A link is one connection to the writer.
type link struct {
	node   *Node
	conn   net.Conn
	ctx    context.Context // ends with the link; its cause says why
	cancel context.CancelCauseFunc
	wake   chan struct{} // tells writeLoop that there are unsent requests

	mu         sync.Mutex
	unsent     []string
	unanswered []pendingRequest // oldest first; it includes the unsent requests
}

// A pendingRequest is a request that awaits its reply.
type pendingRequest struct {
	*text.Relayed
	request string
	timeout *time.Timer // ends the link if the reply is late
}

func (p pendingRequest) finish(err error) {
	p.timeout.Stop()
	p.Err = err
	close(p.Done)
}

// tokenRefused reports whether the link has ended because the writer refused its token.
func (l *link) tokenRefused() bool { return errors.Is(context.Cause(l.ctx), protocol.Forbidden) }

// send queues a request. It returns nil if the link has ended.
func (l *link) send(request string) *text.Relayed {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil
	}
	relayed := &text.Relayed{Done: make(chan struct{})}
	l.enqueue(request, relayed)
	return relayed
}

// enqueue requires l.mu, unless no other goroutine has the link yet.
func (l *link) enqueue(request string, relayed *text.Relayed) {
	// A large request gets one more second for each MiB.
	limit := peerTimeout + time.Duration(len(request)>>20)*time.Second
	timeout := time.AfterFunc(limit, func() { l.cancel(errors.New("it does not answer")) })
	l.unsent = append(l.unsent, request)
	l.unanswered = append(l.unanswered, pendingRequest{Relayed: relayed, request: request, timeout: timeout})
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// writeLoop sends the queued requests until the link ends. It ignores write errors and leaves it
// to readLoop to end the link, because a writer that is shutting down may have sent replies that
// have not been read yet.
func (l *link) writeLoop() {
	context.AfterFunc(l.ctx, func() { _ = l.conn.Close() })
	out := bufio.NewWriterSize(l.conn, 32<<10)
	for {
		select {
		case <-l.wake:
		case <-l.ctx.Done():
			return
		}
		l.mu.Lock()
		requests := l.unsent
		l.unsent = nil
		l.mu.Unlock()
		for _, request := range requests {
			_, _ = out.WriteString(request)
			_ = out.WriteByte('\n')
		}
		_ = out.Flush()
	}
}

// readLoop finishes the requests in order, each once the copy has its outcome, until the link ends.
func (l *link) readLoop() {
	in := bufio.NewReaderSize(l.conn, 32<<10)
	for {
		r, err := readReply(in)
		if err != nil {
			l.fail(err)
			return
		}
		p, err := l.dequeue(r)
		if err != nil {
			l.fail(err)
			return
		}
		p.Cost = r.cost
		p.Body = r.body
		err = l.node.awaitDateline(l.ctx, r.dateline)
		if err != nil && r.refusal == nil {
			r.refusal = protocol.System.Errorf("the write is committed, but has not reached this server: %v", err)
		}
		p.finish(r.refusal)
	}
}

func readReply(in *bufio.Reader) (reply, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return reply{}, err
	}
	return parseReply(line)
}

// dequeue removes and returns the request that a reply answers. If the reply answers no request,
// or refuses the link's token, dequeue ends the link and returns why. It ends the link under the
// lock, so that no request is queued in between.
func (l *link) dequeue(r reply) (pendingRequest, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.unanswered) == 0 {
		err := errors.Join(errors.New("it has answered unasked"), r.refusal)
		l.cancel(err)
		return pendingRequest{}, err
	}
	if errors.Is(r.refusal, protocol.Forbidden) {
		l.cancel(r.refusal)
		return pendingRequest{}, r.refusal
	}
	p := l.unanswered[0]
	l.unanswered[0] = pendingRequest{} // Let the request be garbage collected.
	l.unanswered = l.unanswered[1:]
	return p, nil
}

// fail ends the link, if it has not ended yet. The unanswered requests fail too, unless they can
// be sent again.
func (l *link) fail(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cancel(cause)
	if l.tokenRefused() {
		return
	}
	for _, p := range l.unanswered {
		p.finish(protocol.System.Errorf("%v: the server that writes was lost: %v", repo.ErrUnconfirmed, context.Cause(l.ctx)))
	}
}

// awaitDateline waits until the copy has reached a dateline. When ctx ends, it waits for another
// waitTimeout, since the commit can still arrive from the source after the link is gone.
func (n *Node) awaitDateline(ctx context.Context, dateline string) error {
	d, err := protocol.ParseDateline(dateline)
	if err != nil {
		return err
	}
	if !d.Counts() {
		return nil
	}
	linkEnded := ctx.Done()
	var timeout <-chan time.Time
	for {
		latest := n.Latest()
		clock, applies := d.Clock(n.Snapshot().View().Database())
		if applies && clock <= latest.Clock() {
			return nil
		}
		select {
		case <-latest.Superseded():
		case <-linkEnded:
			linkEnded = nil
			timeout = time.After(waitTimeout)
		case <-timeout:
			return context.Cause(ctx)
		case <-n.ctx.Done():
			return errors.New("it is stopping")
		}
	}
}
