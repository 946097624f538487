package text

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
)

// maxUnsent bounds the requests that wait for the network.
const maxUnsent = 256

// Conn is a connection to a server's text address.
type Conn struct {
	conn        net.Conn
	lastID      atomic.Uint64
	unsentSlots chan struct{} // a semaphore with one element for each call in unsent
	wake        chan struct{} // tells transmit that there is something to send
	closed      chan struct{}
	running     sync.WaitGroup // the goroutines transmit and receive

	// A call moves from unsent to unanswered when transmit takes it. The server replies in
	// order, so each reply that receive reads belongs to the first call in unanswered.
	mu         sync.Mutex
	unsent     []*Call
	cancels    []string // the ids for which a cancel request is to be sent
	unanswered []*Call  // nil stands for a cancel request
	err        error
}

// Dial connects to an address such as "127.0.0.1:8100" or "tls://example.com:8100".
// The context bounds only the connecting.
func Dial(ctx context.Context, address string, options ...DialOption) (*Conn, error) {
	conn, err := Connect(ctx, address, options...)
	if err != nil {
		return nil, err
	}
	c := &Conn{conn: conn, unsentSlots: make(chan struct{}, maxUnsent), wake: make(chan struct{}, 1), closed: make(chan struct{})}
	c.running.Go(c.transmit)
	c.running.Go(func() {
		err := c.receive()
		c.fail(fmt.Errorf("%w: %v", ErrClosed, err))
	})
	return c, nil
}

// Close ends the connection and fails the calls in flight, so wait for their replies first.
func (c *Conn) Close() error {
	c.fail(ErrClosed)
	c.running.Wait()
	return nil
}

// fail closes the connection and fails every call with err. Only the first error counts.
func (c *Conn) fail(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	for _, call := range append(c.unanswered, c.unsent...) {
		if call != nil {
			call.abandon(err)
		}
	}
	c.err = err
	c.unanswered = nil
	c.unsent = nil
	c.cancels = nil
	close(c.closed)
	_ = c.conn.Close() // The connection has already failed, so this error adds nothing.
}

func (c *Conn) enqueue(ctx context.Context, call *Call) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	select {
	case c.unsentSlots <- struct{}{}:
	case <-c.closed:
	case <-ctx.Done():
		return ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return c.err
	}
	c.unsent = append(c.unsent, call)
	call.stopWatching = context.AfterFunc(ctx, func() { c.cancel(call, ctx.Err()) })
	c.wakeTransmitter()
	return nil
}

// cancel fails a call, and asks the server to stop it if it was sent. Such a call stays in
// unanswered, because its reply still comes.
func (c *Conn) cancel(call *Call, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if call.sent && !call.finished && call.id != "" {
		c.cancels = append(c.cancels, call.id)
		c.wakeTransmitter()
	}
	call.abandon(cause)
}

func (c *Conn) wakeTransmitter() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// transmit sends requests until the connection closes or a write fails. It leaves the
// failure for receive to notice, which may first read replies from a server that is stopping.
func (c *Conn) transmit() {
	out := bufio.NewWriterSize(c.conn, 32<<10)
	for out.Flush() == nil {
		select {
		case <-c.wake:
		case <-c.closed:
			return
		}
		for _, request := range c.takeUnsent() {
			_, _ = out.WriteString(request) // The next Flush reports an error.
			_ = out.WriteByte('\n')
		}
	}
}

// takeUnsent moves the queued calls to unanswered, and returns the requests to send.
func (c *Conn) takeUnsent() (requests []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range c.cancels {
		requests = append(requests, "cancel id="+id)
		c.unanswered = append(c.unanswered, nil)
	}
	for _, call := range c.unsent {
		<-c.unsentSlots
		if !call.finished {
			requests = append(requests, call.text)
			c.unanswered = append(c.unanswered, call)
			call.sent = true
			call.text = ""
		}
	}
	c.cancels = nil
	c.unsent = nil
	return requests
}

// receive delivers replies until the connection fails. It never waits for a caller, so
// the server can always send its replies and go on to read more requests.
func (c *Conn) receive() error {
	in := bufio.NewReaderSize(c.conn, 32<<10)
	for {
		line, err := in.ReadString('\n')
		if errors.Is(err, io.EOF) {
			return errors.New("the server hung up")
		}
		if err != nil {
			return err
		}
		line = strings.TrimSuffix(line, "\n")
		if !isReply(line) {
			return fmt.Errorf("%.60q is not a reply; is %s the server's text address?", line, c.conn.RemoteAddr())
		}
		if err := c.deliver(line); err != nil {
			return err
		}
	}
}

// deliver gives a reply to the oldest unanswered call.
func (c *Conn) deliver(line string) error {
	c.mu.Lock()
	if len(c.unanswered) == 0 {
		c.mu.Unlock()
		return fmt.Errorf("the server sent %.60q unasked", line)
	}
	call := c.unanswered[0]
	c.unanswered[0] = nil
	c.unanswered = c.unanswered[1:]
	wanted := call != nil && !call.finished
	c.mu.Unlock()
	if wanted {
		// Parsing a large reply takes long, so it is done without the lock.
		reply, err := parseReply(line, call.addedID)
		c.mu.Lock()
		defer c.mu.Unlock()
		call.finish(reply, err)
	}
	return nil
}
