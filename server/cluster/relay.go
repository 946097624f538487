package cluster

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/text"
)

var errWriterChanged = errors.New("another server has taken over the writing")

// Relay sends a request to the writer. The request must ask for a dateline. Relay returns nil if
// this node is the writer.
//
// While there is no writer, Relay waits for one. The timeout runs from the start of the outage,
// not from the call, so that a backlog of requests does not wait once for each request.
func (n *Node) Relay(ctx context.Context, request func() string) *text.Relayed {
	if !n.options.Copies() {
		return nil
	}
	for {
		s, changed := n.watchState()
		if s.isWriter() {
			return nil
		}
		outageStart := s.writerLostAt
		if s.link != nil {
			if relayed := s.link.send(request()); relayed != nil {
				return relayed
			}
			outageStart = time.Now() // The link has only just ended.
		}
		if s.leading {
			outageStart = s.leasedUntil // The lease has expired, but may be renewed.
		}
		select {
		case <-changed:
			continue
		case <-time.After(time.Until(outageStart.Add(waitTimeout))):
		case <-ctx.Done():
		case <-n.ctx.Done():
		}
		return failedRelay(protocol.Again.Errorf("the server that writes cannot be reached; nothing was written, so try again shortly"))
	}
}

// failedRelay returns the outcome of a request that was never sent.
func failedRelay(err error) *text.Relayed {
	r := &text.Relayed{Done: make(chan struct{}), Err: err}
	close(r.Done)
	return r
}

// linkLoop keeps a link open to the current writer until the node stops.
func (n *Node) linkLoop() {
	var lastLogged string
	for n.ctx.Err() == nil {
		s, err := n.awaitState(n.ctx, func(s nodeState) bool { return s.WriteURL != "" })
		if err != nil {
			return
		}
		err = n.linkWhileWriter(s.WriteURL)
		if errors.Is(err, errWriterChanged) {
			continue
		}
		if err.Error() != lastLogged && n.ctx.Err() == nil {
			n.log.Warn("cannot reach the server that writes", "address", s.WriteURL, "error", err)
		}
		lastLogged = err.Error()
		if !sleep(n.ctx, retryDelay) {
			return
		}
	}
}

// linkWhileWriter runs linkTo, and ends it with errWriterChanged if the writer's address changes.
func (n *Node) linkWhileWriter(url string) error {
	ctx, cancel := context.WithCancelCause(n.ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		// If the wait fails, ctx already has its cause.
		_, _ = n.awaitState(ctx, func(s nodeState) bool { return s.WriteURL != url })
		cancel(errWriterChanged)
	})
	err := n.linkTo(ctx, url)
	cancel(err)
	watcher.Wait()
	return context.Cause(ctx)
}

// linkTo sends requests to one server, and opens a new link whenever its token is refused. It
// returns the error that has ended the last link or prevented the next.
func (n *Node) linkTo(ctx context.Context, url string) error {
	var refused []pendingRequest
	conn, err := n.dial(ctx, url)
	for err == nil {
		resent := refused
		refused, err = n.runLink(ctx, conn, resent)
		if len(refused) == 0 {
			break
		}
		// If the same request is refused twice, another connection will not help.
		if len(resent) > 0 && resent[0].Relayed == refused[0].Relayed {
			break
		}
		conn, err = n.dialWithRetries(ctx, url)
	}
	for _, p := range refused {
		p.finish(protocol.Again.Errorf("the server that writes does not admit this one; nothing was written: %v", err))
	}
	return err
}

// runLink sends the requests in resend, and then new requests, until the link ends. It returns
// the requests that were refused because of the link's token, and why the link has ended.
func (n *Node) runLink(ctx context.Context, conn net.Conn, resend []pendingRequest) ([]pendingRequest, error) {
	l := &link{node: n, conn: conn, wake: make(chan struct{}, 1)}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
	for _, p := range resend {
		l.enqueue(p.request, p.Relayed)
	}
	// readLoop can outlive this call, since an answered write may still be waiting for the copy.
	n.goroutines.Go(l.readLoop)
	n.updateState(func(s *nodeState) {
		s.link = l
		s.WritePeer = conn.RemoteAddr().String()
	})
	l.writeLoop()
	n.updateState(func(s *nodeState) {
		s.link = nil
		s.WritePeer = ""
		s.writerLostAt = time.Now()
	})
	if !l.tokenRefused() {
		return nil, context.Cause(l.ctx)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.unanswered {
		p.timeout.Stop()
	}
	return l.unanswered, withAdvice(context.Cause(l.ctx))
}
