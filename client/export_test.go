package client

import (
	"context"
	"time"
)

// WithPatience replaces the time after which a client leaves one of several nodes.
func WithPatience(d time.Duration) DialOption { return func(c *Client) { c.nodes.patience = d } }

// Save saves the cache now, rather than when its time comes.
func (c *Client) Save() error { return c.save() }

// AtEachFileStep has step called before each change to the file is committed, and
// after.
func AtEachFileStep(step func(name string)) DialOption {
	return func(c *Client) { c.fileStep = step }
}

// NumberFrom makes the client go on as if it had made this many writes.
func (c *Client) NumberFrom(seq uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.queue.lastSeq = seq
}

// KeepRefreshing does what a connection that stays open until ctx ends does about its token.
func KeepRefreshing(ctx context.Context, source func(context.Context) (string, error)) error {
	c := &Client{identity: identity{source: source}}
	err := c.identity.settle(ctx)
	c.refresh(ctx, *c.identity.first)
	return err
}

// PausesAfterFailures returns those of a client whose nodes all fail at once.
func PausesAfterFailures(addresses string, failures int) (pauses []time.Duration) {
	n, _ := parseNodes(addresses)
	for range failures {
		pauses = append(pauses, n.moveOn())
	}
	return pauses
}
