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

const addressClash = "the member that writes has the same address as this one, which cannot send it writes; give each its own with --text-listen or --advertise"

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

var errLeaseStuck = errors.New("the lease can be neither renewed nor taken")

// keep takes part in the lease until ctx ends, and then gives it up. It also ends when
// nobody has had the lease for longer than an election takes: NATS may have lost the
// bucket or its last revisions, and only starting afresh mends that.
func (l *lease) keep(ctx context.Context) (err error) {
	for unwanted := time.Now(); err == nil; {
		l.step(ctx)
		if !l.wanted.Load() {
			unwanted = time.Now()
		}
		if min(time.Since(unwanted), time.Since(l.seen)) > publishTime {
			err = errLeaseStuck
		} else if !pause(ctx, leaseTick) {
			err = ctx.Err()
		}
	}
	l.wanted.Store(false)
	l.step(context.WithoutCancel(ctx))
	return err
}

func (l *lease) step(ctx context.Context) {
	if l.holder != l.own && !l.observe(ctx) {
		return
	}
	free := l.holder == "" || time.Since(l.seen) > leaseTime+leaseMargin
	switch wanted := l.wanted.Load(); {
	case wanted && (l.holder == l.own || free || l.urgent.Load()):
		if asked := time.Now(); l.write(ctx, l.own) {
			l.update(func(s *standing) {
				s.leasedUntil = asked.Add(leaseTime)
				s.WriteURL = ""
			})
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
	var revision uint64
	var err error
	if l.revision == 0 { // the key may have been deleted, which leaves a revision too
		revision, err = l.bucket.Create(ctx, leaseKey, []byte(holder))
	} else {
		revision, err = l.bucket.Update(ctx, leaseKey, []byte(holder), l.revision)
	}
	if err == nil {
		l.revision = revision
		l.holder = holder
		l.seen = time.Now()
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
	l.revision = entry.Revision()
	l.holder = string(entry.Value())
	l.seen = time.Now()
	_, url, _ := strings.Cut(l.holder, " ")
	namesake := l.holder != l.own && url == urlOf(l.options.Advertise)
	switch {
	case l.holder != was && l.holder != l.own:
		if namesake {
			url = "" // it is this member's last run, unless it renews
		}
		l.update(func(s *standing) {
			s.leasedUntil = time.Time{}
			s.WriteURL = url
		})
	case namesake:
		l.update(func(s *standing) {
			if time.Now().After(s.clashUntil) {
				l.log.Error(addressClash, "address", url)
			}
			s.clashUntil = time.Now().Add(leaseTime)
		})
	}
	return true
}
