package client

import (
	"context"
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
	// ErrUnknownOutcome is returned for a write that was sent but not answered.
	// It may or may not have been committed.
	ErrUnknownOutcome = errors.New("the write may or may not have been committed")
)

// Client is a connection to a server, and the cache of what it has read.
type Client struct {
	url     string
	codec   wire.Codec
	dial    func(ctx context.Context, network, address string) (net.Conn, error)
	stop    context.CancelFunc
	stopped chan struct{}
	lastID  atomic.Uint64
	queued  chan struct{} // wakes the sender

	mu         sync.Mutex
	closed     bool
	calls      map[uint64]*call
	outbox     []*call // not sent yet, in order
	watches    map[uint64]*watch
	maxMessage int // of the last server; zero if it named none

	// Of the last frame.
	clock graph.Clock
	token wire.ResumeToken
	// resets counts the times that the server's history has been replaced.
	resets int
	// current unites the results of the live watches; nil if it must be rebuilt.
	current *graph.Graph
	// past is what has been seen, each part with the clock at which it was true.
	past cache.Bounded
}

// A DialOption configures a client.
type DialOption func(*Client)

// WithJSON makes the client speak JSON rather than MessagePack.
func WithJSON() DialOption { return func(c *Client) { c.codec = wire.JSON } }

// WithCache bounds what the client keeps beyond the results of its watches, for
// reads with [NotBefore]. The default is 32 MiB.
func WithCache(bytes int) DialOption { return func(c *Client) { c.past = cache.NewBounded(bytes) } }

// WithDialer replaces the function that opens network connections.
func WithDialer(dial func(ctx context.Context, network, address string) (net.Conn, error)) DialOption {
	return func(c *Client) { c.dial = dial }
}

// Dial connects to the server at an address such as "127.0.0.1:7420" or
// "https://example.com/winnow". It fails if this first attempt does; ctx does
// not affect the client afterwards.
func Dial(ctx context.Context, address string, options ...DialOption) (*Client, error) {
	socketURL, err := syncURL(address)
	if err != nil {
		return nil, err
	}
	c := &Client{
		url: socketURL, dial: new(net.Dialer).DialContext, stopped: make(chan struct{}), queued: make(chan struct{}, 1),
		calls: map[uint64]*call{}, watches: map[uint64]*watch{}, past: cache.NewBounded(32 << 20),
	}
	for _, option := range options {
		option(c)
	}
	first, err := c.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to %s: %w", address, err)
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	go c.run(ctx, first)
	return c, nil
}

// Close ends the connection, all watches, and the calls in progress.
func (c *Client) Close() error {
	c.stop()
	<-c.stopped
	return nil
}

// Write stores a Go value, by the rules of [graph.WriteOf], at the node that
// path leads to or else at the root. It returns the clock of the commit once
// that is on the server's disk. If the connection breaks or ctx ends after the
// write was sent, the error matches [ErrUnknownOutcome].
func (c *Client) Write(ctx context.Context, value any, path ...string) (graph.Clock, error) {
	w, err := graph.WriteOf(value)
	if w = w.At(path...); err == nil {
		err = w.Check()
	}
	if err != nil {
		return 0, refused(err)
	}
	a, err := c.call(ctx, &call{}, wire.Request{Op: wire.OpWrite, Write: w})
	if err != nil {
		return 0, err
	}
	if a.Written == nil {
		return 0, fmt.Errorf("the server's answer has no clock: %w", ErrUnknownOutcome)
	}
	return *a.Written, nil
}

// refused gives an error that the client found the code that the server would.
func refused(err error) error { return codedError{err, wire.ErrorOf(err).Code} }

type codedError struct {
	error
	code wire.Code
}

func (e codedError) Unwrap() []error { return []error{e.error, e.code} }
