package cluster

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// silence is how long another server may leave this one waiting before it counts as gone.
const silence = 30 * time.Second

// A link is the one connection on which a node's writes go to the server that writes,
// so that they keep their order.
//
// Once the link's token has expired, that server refuses the next request, reads no further
// and hangs up. So neither that request nor any after it has been carried out. They go first
// on a new link, which shows the current token.
type link struct {
	node *Node
	conn net.Conn
	ctx  context.Context
	end  context.CancelCauseFunc
	wake chan struct{}

	mu         sync.Mutex
	unsent     []string
	unanswered []errand
}

type errand struct {
	*text.Relayed
	request string
	overdue *time.Timer
}

// keepLinked keeps a link to wherever writes are to go.
func (n *Node) keepLinked() {
	for reported := ""; n.ctx.Err() == nil; {
		s, err := n.until(n.ctx, func(s standing) bool { return s.WriteURL != "" })
		if err != nil {
			return
		}
		ctx, end := context.WithCancelCause(n.ctx)
		var tasks sync.WaitGroup
		tasks.Go(func() {
			_, _ = n.until(ctx, func(now standing) bool { return now.WriteURL != s.WriteURL })
			end(errMoved)
		})
		end(n.linkTo(ctx, s.WriteURL))
		tasks.Wait()
		err = context.Cause(ctx)
		if errors.Is(err, errMoved) {
			continue
		}
		if err.Error() != reported && n.ctx.Err() == nil {
			n.log.Warn("cannot reach the server that writes", "address", s.WriteURL, "error", err)
		}
		reported = err.Error()
		if !pause(n.ctx, retryDelay) {
			return
		}
	}
}

// linkTo sends writes to one server, over a new link whenever a token is refused. It returns
// why that has failed.
func (n *Node) linkTo(ctx context.Context, url string) error {
	var refused []errand
	conn, err := n.dial(ctx, url)
	for err == nil {
		resent := refused
		refused, err = n.runLink(ctx, conn, resent)
		// If the same request is refused again, a new connection does not help.
		if len(refused) == 0 || len(resent) > 0 && resent[0].Relayed == refused[0].Relayed {
			break
		}
		conn, err = n.redial(ctx, url)
	}
	for _, e := range refused {
		e.finish(protocol.Again.Errorf("the server that writes does not admit this one; nothing was written: %v", err))
	}
	return err
}

// runLink sends resent, and then new requests, until the link ends. It returns why, and the
// requests that were refused for the link's token.
func (n *Node) runLink(ctx context.Context, conn net.Conn, resent []errand) ([]errand, error) {
	l := &link{node: n, conn: conn, wake: make(chan struct{}, 1)}
	l.ctx, l.end = context.WithCancelCause(ctx)
	for _, e := range resent {
		l.queue(e.request, e.Relayed)
	}
	// Writes that have their answers may wait for the copy after the link has ended.
	n.running.Go(l.receive)
	n.update(func(s *standing) {
		s.link = l
		s.WritePeer = conn.RemoteAddr().String()
	})
	l.transmit()
	n.update(func(s *standing) {
		s.link = nil
		s.WritePeer = ""
		s.lost = time.Now()
	})
	if !l.isRefused() {
		return nil, context.Cause(l.ctx)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.unanswered {
		e.overdue.Stop()
	}
	return l.unanswered, withAdvice(context.Cause(l.ctx))
}

// isRefused reports whether the link has ended because its token was refused.
func (l *link) isRefused() bool { return errors.Is(context.Cause(l.ctx), protocol.Forbidden) }

var errMoved = errors.New("another server has taken over the writing")

// Relay sends a request, which asks for a dateline, to the server that writes. It returns
// nil if that is this one. While there is none it waits, but only early in an outage, so
// that a backlog of requests does not wait once for each.
func (n *Node) Relay(ctx context.Context, request func() string) *text.Relayed {
	for n.options.Copies() {
		s, changed := n.look()
		if s.writes() {
			break
		}
		if s.link != nil {
			if relayed := s.link.send(request()); relayed != nil {
				return relayed
			}
			s.lost = time.Now()
		}
		if s.leading {
			s.lost = s.leasedUntil
		}
		select {
		case <-changed:
			continue
		case <-time.After(time.Until(s.lost.Add(patience))):
		case <-ctx.Done():
		case <-n.ctx.Done():
		}
		return refused(protocol.Again.Errorf("the server that writes cannot be reached; nothing was written, so try again shortly"))
	}
	return nil
}

func refused(err error) *text.Relayed {
	r := &text.Relayed{Done: make(chan struct{}), Err: err}
	close(r.Done)
	return r
}

// send returns nil if the link has ended.
func (l *link) send(request string) *text.Relayed {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil
	}
	relayed := &text.Relayed{Done: make(chan struct{})}
	l.queue(request, relayed)
	return relayed
}

func (l *link) queue(request string, relayed *text.Relayed) {
	e := errand{Relayed: relayed, request: request}
	e.overdue = time.AfterFunc(silence+time.Duration(len(request)>>20)*time.Second, func() { l.end(errors.New("it does not answer")) })
	l.unsent = append(l.unsent, request)
	l.unanswered = append(l.unanswered, e)
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *link) transmit() {
	context.AfterFunc(l.ctx, func() { _ = l.conn.Close() })
	// A failure is left to receive, which may first find what a draining server has sent.
	for out := bufio.NewWriterSize(l.conn, 32<<10); ; _ = out.Flush() {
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
	}
}

var replyForm = regexp.MustCompile(`^(?:ok|error ([A-Z]+))(?: dateline="([^"]*)")?(?: cost="([^"]*)")?(?: timeout\b)? ?`)

// A reply is a line from another server.
type reply struct {
	refusal              error
	dateline, cost, body string
}

func parseReply(line string) (r reply, _ error) {
	found := replyForm.FindStringSubmatch(line[:min(len(line), 1024)])
	if found == nil {
		return r, fmt.Errorf("its answer %.40q is not of the text protocol", line)
	}
	r = reply{dateline: found[2], cost: found[3], body: strings.TrimRight(line[len(found[0]):], "\r\n")}
	if found[1] == "" {
		return r, nil
	}
	err := protocol.Catch(func() {
		l := protocol.NewLexer(r.body, 1)
		r.refusal = protocol.Label(found[1]).Errorf("%s", l.Next().Text)
		r.body = ""
	})
	return r, err
}

func (l *link) receive() {
	for in := bufio.NewReaderSize(l.conn, 32<<10); ; {
		line, err := in.ReadString('\n')
		var r reply
		if err == nil {
			r, err = parseReply(line)
		}
		l.mu.Lock()
		if err == nil && len(l.unanswered) == 0 {
			err = errors.Join(errors.New("it has answered unasked"), r.refusal)
		}
		if err == nil && errors.Is(r.refusal, protocol.Forbidden) {
			err = r.refusal
		}
		if err != nil {
			l.fail(err)
			l.mu.Unlock()
			return
		}
		e := l.unanswered[0]
		l.unanswered[0], l.unanswered = errand{}, l.unanswered[1:]
		l.mu.Unlock()
		e.Cost = r.cost
		e.Body = r.body
		if err := l.node.reach(l.ctx, r.dateline); err != nil && r.refusal == nil {
			r.refusal = protocol.System.Errorf("the write is committed, but has not reached this server: %v", err)
		}
		e.finish(r.refusal)
	}
}

// fail ends the link. Its unanswered requests fail too, unless they can be sent again. It
// needs the link's lock.
func (l *link) fail(cause error) {
	l.end(cause)
	if l.isRefused() {
		return
	}
	for _, e := range l.unanswered {
		e.finish(protocol.System.Errorf("%v: the server that writes was lost: %v", repo.ErrUnconfirmed, context.Cause(l.ctx)))
	}
}

func (e errand) finish(err error) {
	e.overdue.Stop()
	e.Err = err
	close(e.Done)
}

// reach waits until the copy has a dateline, and for a while after ctx has ended.
func (n *Node) reach(ctx context.Context, dateline string) error {
	d, err := protocol.ParseDateline(dateline)
	var late <-chan time.Time
	for ended := ctx.Done(); err == nil; {
		latest := n.Latest()
		if clock, applies := d.Clock(n.Snapshot().View().Database()); applies && clock <= latest.Clock() || !d.Counts() {
			break
		}
		select {
		case <-latest.Superseded():
		case <-ended:
			ended, late = nil, time.After(patience)
		case <-late:
			err = context.Cause(ctx)
		case <-n.ctx.Done():
			err = errors.New("it is stopping")
		}
	}
	return err
}
