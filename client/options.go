package client

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

const defaultCacheBytes = 32 << 20

// A DialOption configures a client.
type DialOption func(*Client)

// WithJSON makes the client speak JSON rather than MessagePack.
func WithJSON() DialOption { return func(c *Client) { c.codec = wire.JSON } }

// WithCache bounds the data that the client keeps besides the results of its watches.
// That data answers reads with [NotBefore], and gives new watches a result to start
// from. The default is 32 MiB.
func WithCache(bytes int) DialOption {
	return func(c *Client) { c.cache.Bounded = cache.NewBounded(bytes) }
}

// WithFile keeps the cache and the queue of writes in a file, which one client at
// a time can use. Dial then does not wait for the server: the client starts from
// the file, and connects when it can.
func WithFile(path string) DialOption { return func(c *Client) { c.filePath = path } }

// OnRefusal makes the client call report, in order, with each refused write that no
// call of Write is waiting for. These are the writes of [Client.Queue], and writes
// from an earlier run. After a crash, a refusal may be reported a second time. The
// report function must not call Close.
func OnRefusal(report func(graph.Write, error)) DialOption {
	return func(c *Client) { c.onRefusal = report }
}

// WithToken makes the client authenticate with the tokens that source returns. The
// client calls source in Dial, for each new connection, and before a token expires.
//
// A client stays with the user of its first token. With [WithFile], each user has
// a separate cache and queue in the file, so a source that is offline should
// return its last token, expired or not.
func WithToken(source func(context.Context) (string, error)) DialOption {
	return func(c *Client) { c.identity.source = source }
}

// WithDialer replaces the function that opens network connections.
func WithDialer(dial func(ctx context.Context, network, address string) (net.Conn, error)) DialOption {
	return func(c *Client) { c.dial = dial }
}

// WithTLS configures the connections to an https or wss address.
func WithTLS(config *tls.Config) DialOption { return func(c *Client) { c.tls = config } }
