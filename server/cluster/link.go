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

	batch "github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// silence is how long another server may leave this one waiting before it counts as gone.
const silence = 30 * time.Second

// urlOf returns a text address with its scheme.
func urlOf(address string) string {
	if address == "" || strings.Contains(address, "://") {
		return address
	}
	return "tcp://" + address
}

func checkAddress(address string) error {
	scheme, rest, _ := strings.Cut(urlOf(address), "://")
	if _, port, err := net.SplitHostPort(rest); err != nil || port == "" || scheme != "tcp" && scheme != "tls" {
		return fmt.Errorf("%q is not a text address such as 127.0.0.1:8100 or tls://db.example.com:8100", address)
	}
	return nil
}

func (n *Node) token() (string, error) {
	if n.options.Token == nil {
		return "", nil
	}
	return n.options.Token()
}

// dial connects to another server's text address, as an admin.
func (n *Node) dial(ctx context.Context, url string) (net.Conn, error) {
	token, err := n.token()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return batch.Connect(ctx, strings.TrimPrefix(url, "tcp://"), batch.WithTLS(n.options.TLS), batch.WithToken(token))
}

// A link is the one connection on which a node's writes go to the server that writes,
// so that they keep their order.
type link struct {
	node *Node
	conn net.Conn
	ctx  context.Context
	end  context.CancelCauseFunc
	wake chan struct{}

	mu         sync.Mutex
	unsent     []string
	unanswered []errand
	authorized time.Time
}

type errand struct {
	*text.Relayed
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
		conn, err := n.dial(ctx, s.WriteURL)
		if err == nil {
			l := &link{node: n, conn: conn, ctx: ctx, end: end, wake: make(chan struct{}, 1), authorized: time.Now()}
			// Writes that have their answers may wait for the copy after the link has ended.
			n.running.Go(l.receive)
			n.update(func(s *standing) { s.link, s.WritePeer = l, conn.RemoteAddr().String() })
			l.transmit()
			n.update(func(s *standing) { s.link, s.WritePeer, s.lost = nil, "", time.Now() })
		}
		end(err)
		tasks.Wait()
		if err = context.Cause(ctx); errors.Is(err, errMoved) {
			continue
		}
		if err.Error() != reported && n.ctx.Err() == nil {
			n.log.Warn("cannot reach the server that writes", "address", s.WriteURL, "error", err)
		}
		if reported = err.Error(); !pause(n.ctx, retryDelay) {
			return
		}
	}
}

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
	if time.Since(l.authorized) > time.Hour {
		if token, _ := l.node.token(); token != "" { // or else the old one runs out
			l.queue(fmt.Sprintf("auth (%s)", batch.AppendQuote(nil, token)))
		}
		l.authorized = time.Now()
	}
	return l.queue(request)
}

func (l *link) queue(request string) *text.Relayed {
	e := errand{Relayed: &text.Relayed{Done: make(chan struct{})}}
	e.overdue = time.AfterFunc(silence+time.Duration(len(request)>>20)*time.Second, func() { l.end(errors.New("it does not answer")) })
	l.unsent, l.unanswered = append(l.unsent, request), append(l.unanswered, e)
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return e.Relayed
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
		r.refusal, r.body = protocol.Label(found[1]).Errorf("%s", l.Next().Text), ""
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
		if err != nil {
			l.end(err)
			for _, e := range l.unanswered {
				e.finish(protocol.System.Errorf("%v: the server that writes was lost: %v", repo.ErrUnconfirmed, context.Cause(l.ctx)))
			}
			l.mu.Unlock()
			return
		}
		e := l.unanswered[0]
		l.unanswered[0], l.unanswered = errand{}, l.unanswered[1:]
		l.mu.Unlock()
		e.Cost, e.Body = r.cost, r.body
		if err := l.node.reach(l.ctx, r.dateline); err != nil && r.refusal == nil {
			r.refusal = protocol.System.Errorf("the write is committed, but has not reached this server: %v", err)
		}
		e.finish(r.refusal)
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
