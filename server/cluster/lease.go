package cluster

// # Taking over the lease
//
// The lease chooses the member that writes. It is one key in a JetStream bucket. Its value is the
// holder's id and text address, or empty if the holder has released it. Every write of the key is
// a compare-and-set on its revision, so of the members that saw one revision only one succeeds.
//
// Each member takes a step every leaseInterval. The holder writes the key again, and the new
// revision shows that it is alive. The others read the key and forward their writes to the
// address in it. A member is eligible if its copy is current or it can seed the stream. An
// eligible member tries to take the lease when
//
//   - the lease has no holder, or
//   - it has seen no new revision for leaseDuration plus leaseMargin, or
//   - the stream is empty and its own folder is not. The holder is then likely to be an empty
//     member, which would otherwise begin an empty history.
//
// A holder that stops, or is no longer eligible, releases the lease so that nobody has to wait.
//
// Members never compare their clocks. The holder counts leaseDuration from before it sent a
// renewal, and the others count from after they saw it, so the holder's time runs out first. A
// holder whose time has run out starts no new writes, but resumes if a later renewal succeeds.
// It stops leading when it sees another holder.
//
// Holding the lease is not yet leading. The new holder reads to the end of the stream and appends
// a fence, and only then accepts writes; see member.lead.
//
// The log's safety does not depend on the lease. Two members can both believe that they hold it,
// after a long pause or a preemption, and the stream then stores the commits of only one; see
// stream.go. Timing matters only to answers that need no commit: a deposed writer can refuse a
// write on the grounds of stale data until its lease runs out.

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	leaseKey = "writer"
	// leaseDuration is how long one renewal is valid.
	leaseDuration = 1500 * time.Millisecond
	// leaseMargin is how much longer the other members wait before they take the lease.
	leaseMargin = 250 * time.Millisecond
	// leaseInterval is the pause between two steps.
	leaseInterval = 250 * time.Millisecond
)

const addressConflictMessage = "the member that writes has the same address as this one, which cannot send it writes; give each its own with --text-listen or --advertise"

var errLeaseStuck = errors.New("the lease can be neither renewed nor taken")

// A lease is one member's view of the lease key.
type lease struct {
	node   *Node
	bucket jetstream.KeyValue
	// self is the key's value while this member holds the lease: a random id and its address.
	self string

	// The member sets eligible while it could be the writer, and preempt while it should take
	// the lease even from a live holder.
	eligible, preempt atomic.Bool

	// The fields below describe the newest revision that is known. Only run's goroutine uses them.
	revision uint64
	holder   string
	seenAt   time.Time
}

func newLease(n *Node, bucket jetstream.KeyValue) *lease {
	return &lease{node: n, bucket: bucket, self: rand.Text() + " " + urlOf(n.options.Advertise)}
}

func (l *lease) isHolder() bool { return l.holder == l.self }

// run takes part in the lease until ctx ends, and then releases the lease if it holds it.
//
// It also returns if this member has been eligible, and has seen no new revision, for longer than
// a NATS election takes. NATS may then have lost the bucket or its last revisions, and the only
// remedy is to open the bucket again.
func (l *lease) run(ctx context.Context) error {
	defer func() {
		l.eligible.Store(false)
		l.step(context.WithoutCancel(ctx))
	}()
	eligibleSince := time.Now()
	for {
		l.step(ctx)
		if !l.eligible.Load() {
			eligibleSince = time.Now()
		}
		if time.Since(eligibleSince) > electionTimeout && time.Since(l.seenAt) > electionTimeout {
			return errLeaseStuck
		}
		if !sleep(ctx, leaseInterval) {
			return ctx.Err()
		}
	}
}

// step renews, takes or releases the lease, or only reads it.
func (l *lease) step(ctx context.Context) {
	if !l.isHolder() {
		if err := l.refresh(ctx); err != nil {
			return
		}
	}
	vacant := l.holder == "" || time.Since(l.seenAt) > leaseDuration+leaseMargin
	eligible := l.eligible.Load()
	var err error
	switch {
	case eligible && (l.isHolder() || vacant || l.preempt.Load()):
		err = l.acquire(ctx)
	case l.isHolder():
		err = l.release(ctx)
	}
	if err != nil {
		// Another member may have written the key first, or only the answer may have been lost.
		// If the read fails too, the next step tries again.
		_ = l.refresh(ctx)
	}
}

// acquire takes or renews the lease.
func (l *lease) acquire(ctx context.Context) error {
	sentAt := time.Now()
	if err := l.compareAndSet(ctx, l.self); err != nil {
		return err
	}
	l.node.updateState(func(s *nodeState) {
		s.leasedUntil = sentAt.Add(leaseDuration)
		s.WriteURL = ""
	})
	return nil
}

// release stops this member from starting writes, and then lets other members take the lease.
func (l *lease) release(ctx context.Context) error {
	l.node.updateState(func(s *nodeState) { s.leasedUntil = time.Time{} })
	return l.compareAndSet(ctx, "")
}

// compareAndSet writes the key, unless it has changed since the revision that l knows.
func (l *lease) compareAndSet(ctx context.Context, holder string) error {
	ctx, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	var revision uint64
	var err error
	if l.revision == 0 {
		// Unlike Update, Create also succeeds on a deleted key, which still has a revision.
		revision, err = l.bucket.Create(ctx, leaseKey, []byte(holder))
	} else {
		revision, err = l.bucket.Update(ctx, leaseKey, []byte(holder), l.revision)
	}
	if err != nil {
		return err
	}
	l.setRevision(revision, holder)
	return nil
}

func (l *lease) setRevision(revision uint64, holder string) {
	l.revision = revision
	l.holder = holder
	l.seenAt = time.Now()
}

// refresh reads the key, and tells the node where writes go if the holder has changed.
func (l *lease) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	entry, err := l.bucket.Get(ctx, leaseKey)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	// Any NATS server may answer, and one that is behind returns an old revision.
	if entry.Revision() <= l.revision {
		return nil
	}
	previousHolder := l.holder
	l.setRevision(entry.Revision(), string(entry.Value()))
	if l.isHolder() {
		return nil
	}

	// A holder with this member's address is taken for this member's previous run. If it renews
	// the lease, it is alive, and two members share the address.
	_, url, _ := strings.Cut(l.holder, " ")
	sameAddress := url == urlOf(l.node.options.Advertise)
	switch {
	case l.holder != previousHolder:
		if sameAddress {
			url = ""
		}
		l.node.updateState(func(s *nodeState) {
			s.leasedUntil = time.Time{}
			s.WriteURL = url
		})
	case sameAddress:
		l.reportAddressConflict(url)
	}
	return nil
}

func (l *lease) reportAddressConflict(url string) {
	l.node.updateState(func(s *nodeState) {
		if time.Now().After(s.addressConflictUntil) {
			l.node.log.Error(addressConflictMessage, "address", url)
		}
		s.addressConflictUntil = time.Now().Add(leaseDuration)
	})
}
