package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// The lease only chooses the writer. The stream's expected sequence is what keeps two
// from writing, so nothing rests on clocks but how fresh a refusal is.
const (
	leaseKey = "writer"
	// leaseTime runs for the holder from when it asks for a renewal, and for the others,
	// with a margin, from when they see one.
	leaseTime   = 1500 * time.Millisecond
	leaseMargin = 250 * time.Millisecond
	leaseTick   = 250 * time.Millisecond
	// natsTimeout is short since NATS drops requests while it elects a leader.
	natsTimeout = 500 * time.Millisecond
)

// A lease is a key whose value is the id and the text address of the member that writes,
// and whose revision shows that it is alive.
type lease struct {
	*Node
	bucket jetstream.KeyValue
	own    string
	// wanted says that this member could write, and urgent that only it can.
	wanted, urgent atomic.Bool

	revision uint64
	holder   string
	seen     time.Time
}

func newLease(n *Node, bucket jetstream.KeyValue) *lease {
	return &lease{Node: n, bucket: bucket, own: rand.Text() + " " + urlOf(n.options.Advertise)}
}

// keep takes part in the lease until ctx ends, and then gives it up.
func (l *lease) keep(ctx context.Context) {
	for more := true; more; more = pause(ctx, leaseTick) {
		l.step(ctx)
	}
	l.wanted.Store(false)
	l.step(context.WithoutCancel(ctx))
}

func (l *lease) step(ctx context.Context) {
	if l.holder != l.own && !l.observe(ctx) {
		return
	}
	free := l.holder == "" || time.Since(l.seen) > leaseTime+leaseMargin
	switch wanted := l.wanted.Load(); {
	case wanted && (l.holder == l.own || free || l.urgent.Load()):
		if asked := time.Now(); l.write(ctx, l.own) {
			l.update(func(s *standing) { s.leasedUntil, s.WriteURL = asked.Add(leaseTime), "" })
		} else {
			l.observe(ctx)
		}
	case l.holder == l.own:
		l.update(func(s *standing) { s.leasedUntil = time.Time{} })
		if !l.write(ctx, "") {
			l.observe(ctx)
		}
	}
}

func (l *lease) write(ctx context.Context, holder string) bool {
	ctx, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	revision, err := l.bucket.Update(ctx, leaseKey, []byte(holder), l.revision)
	if err == nil {
		l.revision, l.holder, l.seen = revision, holder, time.Now()
	}
	return err == nil
}

// observe reports whether it has been able to look.
func (l *lease) observe(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, natsTimeout)
	defer cancel()
	entry, err := l.bucket.Get(ctx, leaseKey)
	// Any NATS server may answer, one that is behind too.
	if err != nil || entry.Revision() <= l.revision {
		return err == nil || errors.Is(err, jetstream.ErrKeyNotFound)
	}
	was := l.holder
	if l.revision, l.holder, l.seen = entry.Revision(), string(entry.Value()), time.Now(); l.holder == was || l.holder == l.own {
		return true
	}
	_, url, _ := strings.Cut(l.holder, " ")
	if url == urlOf(l.options.Advertise) {
		url = "" // it is this member's last run
	}
	l.update(func(s *standing) { s.leasedUntil, s.WriteURL = time.Time{}, url })
	return true
}
