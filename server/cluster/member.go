package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A member of a cluster follows its stream and, while it holds the lease, writes to it.
type member struct {
	*Node
	unopened stream
	opened   atomic.Pointer[stream]
	echoes   chan *nats.Msg
	// copied is the first message that the copy does not reflect, or zero if that is unknown.
	copied atomic.Uint64

	// The rest belongs to follow, and to the tree's writer while the member leads.
	stream *stream
	lease  *lease
	reading
}

// pollInterval is how often a member asks the stream, in case it has missed an echo.
const pollInterval = time.Second

var streamName = regexp.MustCompile(`^[\w-]{1,64}$`)

func newMember(n *Node) (*member, error) {
	m := &member{Node: n, unopened: stream{name: cmp.Or(n.options.Stream, "winnow"), writer: rand.Text()}, echoes: make(chan *nats.Msg, 256)}
	if !streamName.MatchString(m.unopened.name) {
		return nil, fmt.Errorf("the name of a stream is letters, digits, _ and -, not %q", m.unopened.name)
	}
	options := []nats.Option{
		nats.Name("winnow"), nats.MaxReconnects(-1), nats.ReconnectWait(retryDelay), nats.PingInterval(time.Second), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectBufSize(-1), // a request is repeated or has been given up
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if !errors.Is(err, nats.ErrSlowConsumer) { // echoes that are dropped are fetched
				n.log.Warn("NATS reports an error", "error", err)
			}
		}),
	}
	if n.options.NATSCredentials != "" {
		options = append(options, nats.UserCredentials(n.options.NATSCredentials))
	}
	if n.options.TLS != nil && strings.Contains(n.options.NATS, "tls://") {
		options = append(options, nats.Secure(n.options.TLS))
	}
	conn, err := nats.Connect(n.options.NATS, options...)
	if _, malformed := errors.AsType[*url.Error](err); malformed {
		err = errors.New("it takes URLs such as nats://127.0.0.1:4222, joined by commas") // and not one that quotes a password
	}
	if err != nil {
		return nil, fmt.Errorf("cannot connect to NATS: %w", err)
	}
	n.disconnect = conn.Close
	m.unopened.js, err = jetstream.New(conn)
	if err == nil {
		_, err = conn.ChanSubscribe(m.unopened.echo(), m.echoes)
	}
	return m, err
}

func (m *member) follow(ctx context.Context) error {
	m.stream = new(m.unopened)
	bucket, err := m.stream.open(ctx)
	if errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) || errors.Is(err, nats.ErrNoResponders) {
		return fmt.Errorf("%w; is JetStream enabled?", err)
	} else if err != nil {
		return err
	}
	m.opened.Store(m.stream)
	ctx, end := context.WithCancelCause(ctx)
	var leasing sync.WaitGroup
	defer leasing.Wait()
	defer end(nil)
	m.lease = newLease(m.Node, bucket)
	leasing.Go(func() { end(m.lease.keep(ctx)) })
	for {
		err = m.join(ctx)
		if err == nil {
			m.update(func(s *standing) {
				s.tried = true
				s.trouble = nil
			})
			err = m.serve(ctx)
		}
		switch {
		case errors.Is(err, errDiverged):
			m.lease.wanted.Store(false)
			if err := m.rebuild(ctx); err != nil {
				return err
			}
		case !errors.Is(err, errRejoin):
			return cmp.Or(context.Cause(ctx), err)
		}
	}
}

var errRejoin = errors.New("the copy has to find its place in the stream again")

// join finds the copy's place in the stream.
func (m *member) join(ctx context.Context) error {
	end, err := m.stream.get(ctx, 0)
	if err != nil {
		return err
	}
	at := end.outcome()
	m.copied.Store(0)
	m.ahead.Store(uint64(at.Clock))
	m.reading = (reading{last: end.seq, at: at})
	if at.unseeded() {
		return nil
	}
	if err := m.checkKinship(ctx, at); err != nil {
		return err
	}
	m.reading = reading{at: point{Base: at.Base}, copying: true, unchecked: true}
	m.last, err = m.stream.find(ctx, end, m.Latest().Clock())
	return err
}

// checkKinship refuses a folder of another database than all that the stream has held.
// After a restore it would be right to rebuild it, but here there has been a mistake.
func (m *member) checkKinship(ctx context.Context, at point) error {
	for own := m.Snapshot().View(); own.Clock() > 0 && at.Database != own.Database(); {
		if at.Base == 0 {
			return fmt.Errorf("%w: the stream %s holds another database than the data folder; join it with an empty folder, or name another stream to make a cluster of this one", errHopeless, m.stream.name)
		}
		first, err := m.stream.get(ctx, at.Base)
		at = first.Before
		if err != nil {
			return err
		}
	}
	return nil
}

// serve follows the stream until the member has held the lease.
func (m *member) serve(ctx context.Context) (err error) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for behind := true; err == nil; {
		if behind {
			err = m.fetch(ctx)
		}
		err = cmp.Or(err, m.copy(ctx, &m.gathered))
		if err != nil {
			return err
		}
		own := m.Latest().Clock()
		seeds := !m.copying && own > 0 && own >= m.at.Seed
		current := m.copying || own == 0 && m.at.Seed == 0
		if current && own > m.at.Clock {
			return errDiverged // the stream has lost its end
		} else if current {
			m.copied.Store(m.last + 1)
			m.noteCurrent()
		}
		m.lease.wanted.Store(seeds || current)
		m.lease.urgent.Store(seeds && m.at.Seed == 0)
		s, changed := m.look()
		if time.Now().Before(s.leasedUntil) && (seeds || current) {
			if behind {
				return m.lead(ctx, seeds)
			}
			behind = true
			continue
		}
		select {
		case echo := <-m.echoes:
			behind, err = m.hear(ctx, echo)
		case <-poll.C:
			behind = true
		case <-changed:
			behind = false
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

func (m *member) catchUp(ctx context.Context) error {
	s := m.opened.Load()
	if s == nil {
		return errors.New("it has not reached the stream")
	}
	end, err := s.get(ctx, 0)
	for err == nil && m.copied.Load() <= end.seq && !m.Writes() {
		pause(ctx, 2*time.Millisecond)
		err = ctx.Err()
	}
	return err
}
