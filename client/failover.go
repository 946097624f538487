package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// This file chooses among the nodes of a cluster.

// failoverTimeout is how long a client that has other nodes waits for its current node
// to answer the hello, or to start taking writes again.
const failoverTimeout = 3 * time.Second

var errSlow = errors.New("no answer in time")

// A nodeList holds the servers that a client tries in turn. One goroutine at a time
// changes it, and all and timeout never change after Dial.
type nodeList struct {
	all     []node
	timeout time.Duration // failoverTimeout, except in tests

	current     int           // an index into all
	extraTime   time.Duration // added to timeout by the slow attempts since the last connection
	failures    int           // the nodes that have been left since the last stable connection
	roundDelays *backoff.ExponentialBackOff
}

type node struct {
	address string // as the application gave it
	url     string // of the WebSocket
}

func parseNodes(addresses string) (nodeList, error) {
	n := nodeList{timeout: failoverTimeout, roundDelays: newBackOff(retryDelay)}
	for address := range strings.SplitSeq(addresses, ",") {
		url, err := syncURL(address)
		if err != nil {
			return n, err
		}
		n.all = append(n.all, node{address: strings.TrimSpace(address), url: url})
	}
	return n, nil
}

func (n *nodeList) canFailOver() bool { return len(n.all) > 1 }

func (n *nodeList) currentURL() string { return n.all[n.current].url }

// connectTimeout returns the time limit for the next attempt to connect. It is zero,
// which means no limit, if there is no other node to try.
func (n *nodeList) connectTimeout() time.Duration {
	if !n.canFailOver() {
		return 0
	}
	return n.timeout + n.extraTime
}

// recordAttempt takes the outcome of an attempt to connect. Each slow attempt raises the
// time limit by half. With a fixed limit, a slow network would rule out every node.
func (n *nodeList) recordAttempt(err error) {
	if err == nil {
		n.extraTime = 0
	} else if errors.Is(err, errSlow) {
		n.extraTime += n.connectTimeout() / 2
	}
}

// resetBackOff makes the delays start again from the shortest.
func (n *nodeList) resetBackOff() {
	n.failures = 0
	n.roundDelays.Reset()
}

// advance moves to the next node, and returns the delay before trying it. The delay
// grows only between rounds, after every node has failed.
func (n *nodeList) advance() time.Duration {
	n.current = (n.current + 1) % len(n.all)
	n.failures++
	if n.failures%len(n.all) == 0 {
		return n.roundDelays.NextBackOff()
	}
	return newBackOff(retryDelay).NextBackOff()
}

// connectToAny makes Dial's first connection. It tries every node, and then tries the
// slow nodes again with a longer time limit.
func (c *Client) connectToAny(ctx context.Context) (*connection, error) {
	n := &c.nodes
	failures := make([]error, len(n.all))
	for round, timeout := range []time.Duration{n.connectTimeout(), handshakeTimeout} {
		for i, node := range n.all {
			if round > 0 && (ctx.Err() != nil || !errors.Is(failures[i], errSlow)) {
				continue
			}
			conn, err := c.connect(ctx, node.url, shareOfDeadline(ctx, timeout, len(n.all)-i))
			if err == nil {
				n.current = i
				return conn, nil
			}
			failures[i] = fmt.Errorf("cannot connect to %s: %w", node.address, err)
		}
	}
	return nil, errors.Join(failures...)
}

// shareOfDeadline shortens a timeout to an equal share of the time that ctx has left, so
// that a node which hangs leaves time for the nodes after it.
func shareOfDeadline(ctx context.Context, timeout time.Duration, nodesLeft int) time.Duration {
	deadline, ok := ctx.Deadline()
	if !ok || nodesLeft == 1 {
		return timeout
	}
	return min(timeout, time.Until(deadline)/time.Duration(nodesLeft))
}

// awaitFailover waits until the current node has taken no writes for the failover
// timeout, and returns the node's error. Such a node may be cut off from its cluster.
// awaitFailover returns nil if ctx ends first.
func (c *Client) awaitFailover(ctx context.Context) error {
	for ctx.Err() == nil {
		select {
		case <-c.writesPaused:
		case <-ctx.Done():
			return nil
		}
		var serverErr error
		limited, cancel := context.WithTimeout(ctx, c.nodes.timeout)
		err := c.waitUntil(limited, func() bool {
			serverErr = c.queue.serverErr
			return serverErr == nil
		})
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return serverErr
		}
	}
	return nil
}
