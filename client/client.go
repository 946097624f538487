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
	"github.com/winnow-sync/winnow/sync/wire"
)

// A client has these goroutines:
//
//   - stayConnected makes one connection after another. It reads each connection's
//     frames and applies them.
//   - Each connection has a sender, which takes messages from the queue of writes and
//     from the outbox. It may also have a goroutine that refreshes its token, and one
//     that decides when to fail over.
//   - savePeriodically runs if there is a file, and reportRefusals if there is an
//     OnRefusal function.
//
// These goroutines and the application's share one lock, Client.mu. No goroutine holds
// it while it uses the network or calls the application.

// Client is a connection to a server, and the cache of what it has read.
type Client struct {
	// These fields are set by Dial.
	codec     wire.Codec
	dial      func(ctx context.Context, network, address string) (net.Conn, error)
	tls       *tls.Config
	filePath  string
	file      *file             // nil without WithFile
	fileStep  func(name string) // becomes file.step; nil outside tests
	onRefusal func(graph.Write, error)
	close     func() error

	// One goroutine at a time uses each of these fields.
	nodes    nodeList
	identity identity

	lastID       atomic.Uint64 // the id of the last request
	senderWakeup chan struct{} // signalled when there may be a message to send
	writesPaused chan struct{} // signalled when the server could not take a write

	// submitMu keeps the queue and the file in the same order. It is taken before mu.
	submitMu sync.Mutex

	// mu guards all the fields below.
	mu           sync.Mutex
	closed       bool
	connected    bool
	connErr      error         // why the client is not connected
	stateChanged chan struct{} // closed by broadcast; nil while nobody waits
	maxMessage   int           // the last server's limit in bytes, or zero if it named none

	calls    map[uint64]*call // the calls that wait for a reply, by id
	outbox   []*call          // the calls that have not been sent, in order
	queue    queue
	refusals []*Pending // refused writes that onRefusal has yet to get
	watches  map[uint64]*watch

	// clock and token are those of the last frame.
	clock graph.Clock
	token wire.ResumeToken
	// generation counts the frames that have invalidated the cache.
	generation int
	// liveUnion is the union of the results of the live watches. livePrediction is that
	// union with the unsettled writes applied. Each is nil when it has to be rebuilt.
	liveUnion      *graph.Graph
	livePrediction *graph.Graph
	cache          staleCache
	unsaved        bool // the state has changed since the last save
}

// Dial connects to the server at an address such as "127.0.0.1:7420" or
// "https://example.com/winnow". Without [WithFile], Dial fails if this first attempt
// fails. The context has no effect on the client once Dial has returned.
//
// The addresses of several nodes with the same data can be joined by commas. The client
// starts with the first node that answers, and moves to the next when its node fails.
func Dial(ctx context.Context, address string, options ...DialOption) (*Client, error) {
	nodes, err := parseNodes(address)
	if err != nil {
		return nil, err
	}
	c := &Client{
		nodes:        nodes,
		dial:         new(net.Dialer).DialContext,
		senderWakeup: make(chan struct{}, 1),
		writesPaused: make(chan struct{}, 1),
		calls:        map[uint64]*call{},
		watches:      map[uint64]*watch{},
		queue:        newQueue(rand.Text()),
		cache:        newStaleCache(defaultCacheBytes),
	}
	for _, option := range options {
		option(c)
	}
	if err := c.identity.identify(ctx); err != nil {
		return nil, err
	}
	var first *connection
	if c.filePath != "" {
		err = c.load(c.filePath)
	} else {
		first, err = c.connectToAny(ctx)
	}
	if err != nil {
		return nil, err
	}
	c.start(context.WithoutCancel(ctx), first)
	return c, nil
}

// start starts the client's goroutines, and sets c.close to stop them. The first
// connection is nil if Dial has not made one.
func (c *Client) start(ctx context.Context, first *connection) {
	ctx, stop := context.WithCancel(ctx)
	var running, reporting sync.WaitGroup
	running.Go(func() { c.stayConnected(ctx, first) })
	if c.file != nil {
		running.Go(func() { c.savePeriodically(ctx) })
	}
	if c.onRefusal != nil {
		reporting.Go(c.reportRefusals)
	}
	c.close = sync.OnceValue(func() error {
		stop()
		running.Wait()
		err := c.shutDown()
		// reportRefusals ends after shutDown, and uses the file until then.
		reporting.Wait()
		return errors.Join(err, c.file.close())
	})
}

// Close ends the connection, all watches, and the calls in progress. Writes that
// have no answer stay in the client's file. If there is no file, Close returns an
// error to say that they may be lost, so call [Client.Flush] first.
func (c *Client) Close() error { return c.close() }

// shutDown saves the client's state, and fails every call, watch and write.
func (c *Client) shutDown() error {
	c.submitMu.Lock()
	defer c.submitMu.Unlock()
	var saveErr error
	if c.file != nil {
		saveErr = c.save()
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.connErr = ErrClosed
	c.outbox = nil
	for _, call := range c.calls {
		c.finishCall(call, reply{err: ErrClosed})
	}
	for _, w := range c.watches {
		c.endWatch(w, ErrClosed)
	}
	lost := c.abandonWrites()
	c.broadcast()
	if lost > 0 {
		return fmt.Errorf("%d writes had no answer yet: %w", lost, ErrUnknownOutcome)
	}
	return saveErr
}
