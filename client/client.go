package client

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	// ErrClosed is returned once the client or the watcher has been closed.
	ErrClosed = errors.New("closed")
	// ErrUnknownOutcome is returned by a call that gives up on a write's answer
	// when the write may yet be, or have been, committed.
	ErrUnknownOutcome = errors.New("the write may or may not be committed")
)

// Client is a connection to a server, and the cache of what it has read.
type Client struct {
	nodes     nodes
	codec     wire.Codec
	dial      func(ctx context.Context, network, address string) (net.Conn, error)
	tls       *tls.Config
	identity  identity
	path      string
	file      *file
	fileStep  func(name string) // lets a test stop the process at each
	onRefusal func(graph.Write, error)
	close     func() error
	lastID    atomic.Uint64
	queued    chan struct{} // wakes the sender
	troubled  chan struct{} // says that a write has been turned away

	submitting sync.Mutex // orders the changes to the queue and the file; taken before mu

	mu         sync.Mutex
	closed     bool
	connected  bool
	outage     error         // why it is not
	changed    chan struct{} // see announce
	calls      map[uint64]*call
	outbox     []*call // not sent yet, in order
	queue      queue
	refusals   []*Pending // yet to be reported
	watches    map[uint64]*watch
	maxMessage int // of the last server; zero if it named none

	// Of the last frame.
	clock graph.Clock
	token wire.ResumeToken
	// resets counts the times that the server has declared the cache void.
	resets int
	// current unites the results of the live watches, and predicted is that with
	// the pending writes. Each is nil if it must be rebuilt.
	current, predicted *graph.Graph
	past               past
	unsaved            bool
}

// A DialOption configures a client.
type DialOption func(*Client)

// WithJSON makes the client speak JSON rather than MessagePack.
func WithJSON() DialOption { return func(c *Client) { c.codec = wire.JSON } }

// WithCache bounds what the client keeps beyond the results of its watches, for
// reads with [NotBefore] and for watches to start from. The default is 32 MiB.
func WithCache(bytes int) DialOption {
	return func(c *Client) { c.past.Bounded = cache.NewBounded(bytes) }
}

// WithFile keeps the cache and the queue of writes in a file, which one client at
// a time can use. Dial then does not wait for the server: the client starts from
// the file, and connects when it can.
func WithFile(path string) DialOption { return func(c *Client) { c.path = path } }

// OnRefusal has report called, in order, with each refused write that no call of
// Write is waiting for: those of [Client.Queue], and those from an earlier run.
// After a crash it may hear of one again. It must not call Close.
func OnRefusal(report func(graph.Write, error)) DialOption {
	return func(c *Client) { c.onRefusal = report }
}

// WithDialer replaces the function that opens network connections.
func WithDialer(dial func(ctx context.Context, network, address string) (net.Conn, error)) DialOption {
	return func(c *Client) { c.dial = dial }
}

// WithTLS configures the connections to an https or wss address.
func WithTLS(config *tls.Config) DialOption { return func(c *Client) { c.tls = config } }

// Dial connects to the server at an address such as "127.0.0.1:7420" or
// "https://example.com/winnow". Without [WithFile], it fails if this first attempt
// does. Ctx does not affect the client afterwards.
//
// The addresses of several nodes with the same data can be joined by commas. The client
// starts with the first that answers, and moves to the next when its node fails.
func Dial(ctx context.Context, address string, options ...DialOption) (*Client, error) {
	nodes, err := parseNodes(address)
	if err != nil {
		return nil, err
	}
	c := &Client{
		nodes: nodes, dial: new(net.Dialer).DialContext, queued: make(chan struct{}, 1), troubled: make(chan struct{}, 1),
		calls: map[uint64]*call{}, watches: map[uint64]*watch{},
		queue: queue{client: rand.Text(), flying: map[uint64]*Pending{}, delays: newBackOff(retryDelay)},
		past:  past{cache.NewBounded(32 << 20), map[graph.Clock]wire.ResumeToken{}},
	}
	for _, option := range options {
		option(c)
	}
	err = c.identity.settle(ctx)
	if err != nil {
		return nil, err
	}
	var first *connection
	if c.path != "" {
		err = c.load(c.path)
	} else {
		first, err = c.connectToAny(ctx)
	}
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running, reporting sync.WaitGroup
	running.Go(func() { c.run(ctx, first) })
	if c.file != nil {
		running.Go(func() { c.keepSaving(ctx) })
	}
	if c.onRefusal != nil {
		reporting.Go(c.report)
	}
	c.close = sync.OnceValue(func() error {
		stop()
		running.Wait()
		err := c.shutDown()
		reporting.Wait()
		return errors.Join(err, c.file.close())
	})
	return c, nil
}

// Close ends the connection, all watches, and the calls in progress. Writes that
// have no answer stay in the client's file. Without one, Close says that they may
// be lost; call [Client.Flush] first.
func (c *Client) Close() error { return c.close() }

func (c *Client) shutDown() (err error) {
	c.submitting.Lock()
	defer c.submitting.Unlock()
	if c.file != nil {
		err = c.save()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.outage = ErrClosed
	c.outbox = nil
	for _, k := range c.calls {
		c.settle(k, answer{err: ErrClosed})
	}
	for _, w := range c.watches {
		c.endWatch(w, ErrClosed)
	}
	unheard := 0
	for _, p := range c.queue.writes {
		p.err = ErrClosed
		if p.exposed || c.file != nil {
			p.err = fmt.Errorf("%w: %w", ErrUnknownOutcome, ErrClosed)
		}
		close(p.done)
		if !p.awaited && c.file == nil {
			unheard++
		}
	}
	c.queue.writes = nil
	c.announce()
	if unheard > 0 {
		return fmt.Errorf("%d writes had no answer yet: %w", unheard, ErrUnknownOutcome)
	}
	return err
}

// refused gives an error that the client found the code that the server would.
func refused(err error) error { return codedError{err, wire.ErrorOf(err).Code} }

type codedError struct {
	error
	code wire.Code
}

func (e codedError) Unwrap() []error { return []error{e.error, e.code} }
