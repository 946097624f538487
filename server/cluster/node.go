package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/text"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Options say where a server stands among others. With the zero value it is on its own.
type Options struct {
	// ReplicaOf is the text address of a master to follow.
	ReplicaOf string
	// NATS has the URLs of a NATS system, joined by commas, whose JetStream holds the
	// log of a cluster. Stream names that log, and is "winnow" if empty.
	NATS, Stream string
	// NATSCredentials is a file with a NATS user's JWT and seed.
	NATSCredentials string
	// Advertise is the text address at which a cluster's other members reach this one.
	Advertise string
	// Token returns an admin's token to show to other servers, or nothing. It is called
	// for each connection, and a connection is made again when its token expires.
	Token func() (string, error)
	// Secret, of at least 32 bytes, admits the servers that share it to this one's text port,
	// however users' tokens are checked. Without Token, it identifies this server to them too.
	Secret []byte
	// TLS configures the connections to addresses that start with tls://.
	TLS *tls.Config
}

const minSecretBytes = 32

// Copies reports whether the server's folder is a copy of a log elsewhere.
func (o Options) Copies() bool { return o.ReplicaOf != "" || o.NATS != "" }

// Check reports what is wrong with o.
func (o Options) Check() error {
	switch {
	case len(o.Secret) > 0 && len(o.Secret) < minSecretBytes:
		return fmt.Errorf("the peer secret has %d bytes, and needs at least %d so that it cannot be guessed", len(o.Secret), minSecretBytes)
	case o.ReplicaOf != "" && o.NATS != "":
		return errors.New("a server is either a replica or a member of a cluster; a replica can follow a member")
	case o.NATS != "" && o.Advertise == "":
		return errors.New("a member of a cluster needs a text address, to which the others send writes")
	case o.NATS != "":
		return checkAddress(o.Advertise)
	case o.ReplicaOf != "":
		return checkAddress(o.ReplicaOf)
	}
	return nil
}

const (
	// patience is how long a request waits for a writer to be found, or a copy to catch up.
	patience = 5 * time.Second
	// freshness is how long a copy counts as ready after it last had all of its source.
	freshness = 10 * time.Second
	// retryDelay is the pause before a source or a writer is tried again.
	retryDelay = 200 * time.Millisecond
)

// A source is where a copy's commits come from.
type source interface {
	// follow copies until ctx ends or something fails, and is then called again.
	follow(context.Context) error
	// catchUp returns once the copy has what the source had at the call.
	catchUp(context.Context) error
}

// Node is a tree whose writes are carried out by whichever server does the writing.
type Node struct {
	*tree.Tree
	options Options
	folder  string
	gate    *access.Gate
	log     *slog.Logger
	jobs    map[string]write.Job

	source     source // nil for a server on its own
	ctx        context.Context
	stop       context.CancelFunc
	running    sync.WaitGroup
	disconnect func()
	// ahead is the clock of the source, as last heard.
	ahead atomic.Uint64

	mu      sync.Mutex
	changed chan struct{} // closed and replaced by update
	standing
}

// A standing is all that a node knows of the others.
type standing struct {
	text.Links
	tried      bool // the first attempt to follow has come to something
	trouble    error
	freshUntil time.Time
	held       bool
	clashUntil time.Time // another member goes by this one's address
	// Writes are this node's while it is leading and has the lease, or else go over
	// link. Without either they have had nowhere to go since lost.
	leading           bool
	leasedUntil, lost time.Time
	link              *link
}

func (s standing) writes() bool { return s.leading && time.Now().Before(s.leasedUntil) }

// NewNode returns the node of a tree, which was opened in folder and, if o copies,
// as following. The gate judges the writes that others forward.
func NewNode(t *tree.Tree, folder string, gate *access.Gate, log *slog.Logger, o Options) *Node {
	n := &Node{Tree: t, options: o, folder: folder, gate: gate, log: log, changed: make(chan struct{}), disconnect: func() {}}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.jobs = map[string]write.Job{writeJob: n.applyForwarded}
	n.lost = time.Now()
	n.MasterURL = urlOf(o.ReplicaOf)
	return n
}

// Start begins to follow. It returns once the first attempt has come to something,
// with an error if no later one could do better.
func (n *Node) Start() error {
	switch {
	case n.options.ReplicaOf != "":
		n.source = &replica{Node: n}
	case n.options.NATS != "":
		m, err := newMember(n)
		if err != nil {
			return err
		}
		n.source = m
	default:
		return nil
	}
	n.running.Go(n.keepFollowing)
	n.running.Go(n.keepLinked)
	ctx, cancel := context.WithTimeout(n.ctx, patience)
	defer cancel()
	s, _ := n.until(ctx, func(s standing) bool { return s.tried })
	if errors.Is(s.trouble, errHopeless) {
		return s.trouble
	}
	return nil
}

// Stop ends the following and, in a cluster, hands the writing over.
func (n *Node) Stop() {
	n.stop()
	n.running.Wait()
	n.disconnect()
}

// errHopeless marks a trouble that only an operator can mend.
var errHopeless = errors.New("cannot join")

func (n *Node) keepFollowing() {
	for delay := retryDelay; n.Failure() == nil; delay = min(2*delay, 2*time.Second) {
		began := time.Now()
		err := n.source.follow(n.ctx)
		if n.ctx.Err() != nil {
			return
		}
		n.update(func(s *standing) {
			if s.trouble == nil || s.trouble.Error() != err.Error() {
				n.log.Warn("cannot follow; trying again", "error", err)
			}
			s.trouble = err
			s.tried = true
		})
		if time.Since(began) > time.Second {
			delay = retryDelay / 4
		}
		if !pause(n.ctx, delay) {
			return
		}
	}
}

// pause reports whether it has lasted, rather than ctx having ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (n *Node) update(change func(*standing)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change(&n.standing)
	close(n.changed)
	n.changed = make(chan struct{})
}

func (n *Node) look() (standing, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.standing, n.changed
}

// until waits for a standing.
func (n *Node) until(ctx context.Context, holds func(standing) bool) (standing, error) {
	for {
		s, changed := n.look()
		if holds(s) {
			return s, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return s, ctx.Err()
		}
	}
}

// noteCurrent says that the copy has all that its source was last known to have.
func (n *Node) noteCurrent() {
	// Not for each commit, since it wakes whoever waits.
	if s, _ := n.look(); time.Until(s.freshUntil) < freshness-time.Second || s.trouble != nil {
		n.update(func(s *standing) {
			if s.trouble != nil || time.Now().After(s.freshUntil) {
				n.log.Info("caught up", "clock", n.Latest().Clock())
			}
			s.freshUntil = time.Now().Add(freshness)
			s.trouble = nil
		})
	}
}

// noteBehind says that the copy is far from current, however lately it was.
func (n *Node) noteBehind() { n.update(func(s *standing) { s.freshUntil = time.Time{} }) }

// Ready returns why the copy may be far behind, or nil.
func (n *Node) Ready() error {
	switch s, _ := n.look(); {
	case time.Now().Before(s.clashUntil):
		return wire.Unavailable.Errorf(addressClash)
	case !n.options.Copies() || time.Now().Before(s.freshUntil):
		return nil
	case s.trouble != nil:
		return wire.Unavailable.Errorf("the server is behind: %v", s.trouble)
	}
	return wire.Unavailable.Errorf("the server is catching up, and has at least %d primitives to go", n.Lag())
}

// Lag returns how many primitives the copy is known to lack.
func (n *Node) Lag() uint64 {
	own := uint64(n.Latest().Clock())
	return max(n.ahead.Load(), own) - own
}

// Writes reports whether this is the server that carries out writes.
func (n *Node) Writes() bool {
	s, _ := n.look()
	return !n.options.Copies() || s.writes()
}

// Status returns the node's connections.
func (n *Node) Status() text.Links {
	s, _ := n.look()
	return s.Links
}

// Hold stops or resumes a replica's copying.
func (n *Node) Hold(held bool) { n.update(func(s *standing) { s.held = held }) }

// CatchUp returns once the copy has all that was committed before the call, or after
// a few seconds with why not.
func (n *Node) CatchUp(ctx context.Context) error {
	if n.Writes() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := n.source.catchUp(ctx); err != nil {
		return wire.Unavailable.Errorf("the server cannot catch up with the one that writes: %v", err)
	}
	return nil
}

// Await returns once the copy has reached a clock, or is sure that the log has not.
func (n *Node) Await(ctx context.Context, clock graph.Clock) error {
	if clock <= n.Latest().Clock() {
		return nil
	}
	if err := n.CatchUp(ctx); err != nil && clock > n.Latest().Clock() {
		return err
	}
	return nil
}
