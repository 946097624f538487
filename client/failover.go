package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// This file is how a client chooses among the nodes of a cluster.

// nodePatience is how long a node may keep a client waiting that has another to go
// to: for the answer to its hello, or for a write that it has turned away.
const nodePatience = 3 * time.Second

var errSlow = errors.New("no answer in time")

// nodes are the servers that a client takes in turn. The list never changes, and one
// goroutine at a time uses the rest.
type nodes struct {
	list     []node
	patience time.Duration // nodePatience, except in tests

	current   int
	extension time.Duration // of the patience, since a connection was last made
	failures  int           // since one last lasted
	rounds    *backoff.ExponentialBackOff
}

type node struct{ address, url string }

func parseNodes(addresses string) (nodes, error) {
	n := nodes{patience: nodePatience, rounds: newBackOff(retryDelay)}
	for address := range strings.SplitSeq(addresses, ",") {
		url, err := syncURL(address)
		if err != nil {
			return n, err
		}
		n.list = append(n.list, node{strings.TrimSpace(address), url})
	}
	return n, nil
}

func (n *nodes) several() bool { return len(n.list) > 1 }

// allowance returns how long the next attempt has, or zero if it need not make way.
func (n *nodes) allowance() time.Duration {
	if !n.several() {
		return 0
	}
	return n.patience + n.extension
}

// attempted notes how connecting to the current node went. The allowance grows, or a
// slow network would leave no node to connect to.
func (n *nodes) attempted(err error) {
	if err == nil {
		n.extension = 0
	} else if errors.Is(err, errSlow) {
		n.extension += n.allowance() / 2
	}
}

// lasted notes that the current node has served well.
func (n *nodes) lasted() {
	n.failures = 0
	n.rounds.Reset()
}

// moveOn turns to the next node, and returns the pause to take first. Pauses
// grow only between rounds, once every node has had its turn.
func (n *nodes) moveOn() time.Duration {
	n.current = (n.current + 1) % len(n.list)
	n.failures++
	if n.failures%len(n.list) == 0 {
		return n.rounds.NextBackOff()
	}
	return newBackOff(retryDelay).NextBackOff()
}

// connectToAny tries every node, and then with more patience those that were slow.
func (c *Client) connectToAny(ctx context.Context) (*connection, error) {
	n := &c.nodes
	failures := make([]error, len(n.list))
	for round, allowed := range []time.Duration{n.allowance(), handshakePatience} {
		for i, node := range n.list {
			if round > 0 && (ctx.Err() != nil || !errors.Is(failures[i], errSlow)) {
				continue
			}
			share := allowed
			if deadline, ok := ctx.Deadline(); ok && i < len(n.list)-1 {
				share = min(share, time.Until(deadline)/time.Duration(len(n.list)-i))
			}
			conn, err := c.connect(ctx, node.url, share)
			if err == nil {
				n.current = i
				return conn, nil
			}
			failures[i] = fmt.Errorf("cannot connect to %s: %w", node.address, err)
		}
	}
	return nil, errors.Join(failures...)
}

// outstay returns why a node that takes no writes is to be left, once that has gone on
// for too long. It may be cut off from its cluster. It returns nil if ctx ends first.
func (c *Client) outstay(ctx context.Context) (trouble error) {
	for ctx.Err() == nil {
		select {
		case <-c.troubled:
		case <-ctx.Done():
			return nil
		}
		grace, cancel := context.WithTimeout(ctx, c.nodes.patience)
		err := c.until(grace, func() bool {
			trouble = c.queue.trouble
			return trouble == nil
		})
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return trouble
		}
	}
	return nil
}
