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

// A member of a cluster follows the stream and, while it holds the lease, writes to it.
type member struct {
	*Node
	// streamTemplate is the stream before it is opened. Each call of follow opens a copy of it.
	streamTemplate stream
	// openStream is the stream that follow last opened, for use by other goroutines.
	openStream atomic.Pointer[stream]
	echoes     chan *nats.Msg
	// firstUncopied is the sequence of the first message that the copy does not reflect, or zero
	// if that is unknown.
	firstUncopied atomic.Uint64

	// The fields below belong to the goroutine that runs follow. While the member leads, the
	// tree's commit goroutine uses them instead.
	stream *stream
	lease  *lease
	cursor
}

// pollInterval is how often a member checks the end of the stream, in case it has missed an echo.
const pollInterval = time.Second

var streamNamePattern = regexp.MustCompile(`^[\w-]{1,64}$`)

var errRejoin = errors.New("the copy has to find its place in the stream again")

func newMember(n *Node) (*member, error) {
	name := cmp.Or(n.options.Stream, "winnow")
	if !streamNamePattern.MatchString(name) {
		return nil, fmt.Errorf("the name of a stream is letters, digits, _ and -, not %q", name)
	}
	conn, err := n.connectNATS()
	if err != nil {
		return nil, fmt.Errorf("cannot connect to NATS: %w", err)
	}
	n.disconnect = conn.Close
	js, err := jetstream.New(conn)
	if err != nil {
		return nil, err
	}
	m := &member{
		Node:           n,
		streamTemplate: stream{js: js, name: name, writerID: rand.Text()},
		echoes:         make(chan *nats.Msg, 256),
	}
	if _, err := conn.ChanSubscribe(m.streamTemplate.echoSubject(), m.echoes); err != nil {
		return nil, err
	}
	return m, nil
}

func (n *Node) connectNATS() (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name("winnow"),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(retryDelay),
		nats.PingInterval(time.Second),
		nats.IgnoreAuthErrorAbort(),
		// Nothing is buffered while reconnecting. The caller repeats a request or gives it up.
		nats.ReconnectBufSize(-1),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			// A slow consumer loses only echoes, and the member fetches those messages later.
			if !errors.Is(err, nats.ErrSlowConsumer) {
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
		// The original error quotes the URL, which may contain a password.
		return nil, errors.New("it takes URLs such as nats://127.0.0.1:4222, joined by commas")
	}
	return conn, err
}

func (m *member) follow(ctx context.Context) error {
	m.stream = new(m.streamTemplate)
	bucket, err := m.stream.open(ctx)
	if suggestsNoJetStream(err) {
		return fmt.Errorf("%w; is JetStream enabled?", err)
	}
	if err != nil {
		return err
	}
	m.openStream.Store(m.stream)

	ctx, cancel := context.WithCancelCause(ctx)
	var leasing sync.WaitGroup
	defer leasing.Wait()
	defer cancel(nil)
	m.lease = newLease(m.Node, bucket)
	leasing.Go(func() { cancel(m.lease.run(ctx)) })

	for {
		err := m.joinAndFollow(ctx)
		switch {
		case errors.Is(err, errDiverged):
			m.lease.eligible.Store(false)
			if err := m.rebuild(ctx); err != nil {
				return err
			}
		case !errors.Is(err, errRejoin):
			return cmp.Or(context.Cause(ctx), err)
		}
	}
}

func suggestsNoJetStream(err error) bool {
	return errors.Is(err, jetstream.ErrJetStreamNotEnabled) ||
		errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) ||
		errors.Is(err, nats.ErrNoResponders)
}

func (m *member) joinAndFollow(ctx context.Context) error {
	if err := m.join(ctx); err != nil {
		return err
	}
	m.updateState(func(s *nodeState) {
		s.attempted = true
		s.followErr = nil
	})
	return m.followStream(ctx)
}

// join sets the cursor to the copy's place in the stream.
func (m *member) join(ctx context.Context) error {
	last, err := m.stream.lastMessage(ctx)
	if err != nil {
		return err
	}
	end := last.position()
	m.firstUncopied.Store(0)
	m.sourceClock.Store(uint64(end.Clock))
	m.cursor = cursor{lastSeq: last.seq, position: end}
	if end.unseeded() {
		return nil
	}
	if err := m.checkDatabase(ctx, end); err != nil {
		return err
	}
	m.cursor = cursor{position: logPosition{Base: end.Base}, copying: true, unverified: true}
	m.lastSeq, err = m.stream.seek(ctx, last, m.Latest().Clock())
	return err
}

// checkDatabase refuses a data folder whose database the stream has never held. It walks back
// through the stream's histories, starting at a position. A folder from before a restore passes,
// and is rebuilt later. Any other folder is an operator's mistake, and must be left as it is.
func (m *member) checkDatabase(ctx context.Context, position logPosition) error {
	local := m.Snapshot().View()
	if local.Clock() == 0 {
		return nil
	}
	for position.Database != local.Database() {
		if position.Base == 0 {
			return fmt.Errorf("%w: the stream %s holds another database than the data folder; join it with an empty folder, or name another stream to make a cluster of this one", errCannotJoin, m.stream.name)
		}
		first, err := m.stream.message(ctx, position.Base)
		if err != nil {
			return err
		}
		position = first.Before
	}
	return nil
}

// followStream copies from the stream until the member gets the lease, and then leads. It
// returns errRejoin when the member has stopped leading.
func (m *member) followStream(ctx context.Context) error {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	needsFetch := true
	for {
		var fetchErr error
		if needsFetch {
			fetchErr = m.fetchToEnd(ctx)
		}
		// The commits that were read before a failure are copied too.
		copyErr := m.flush(ctx, &m.batch)
		if err := cmp.Or(fetchErr, copyErr); err != nil {
			return err
		}
		eligible, mustSeed, err := m.updateEligibility()
		if err != nil {
			return err
		}

		s, changed := m.watchState()
		if eligible && s.holdsLease() {
			if needsFetch {
				return m.lead(ctx, mustSeed)
			}
			// Echoes may have been missed, so read to the end of the stream before leading.
			needsFetch = true
			continue
		}

		select {
		case echo := <-m.echoes:
			needsFetch, err = m.consumeEchoes(ctx, echo)
			if err != nil {
				return err
			}
		case <-poll.C:
			needsFetch = true
		case <-changed:
			needsFetch = false
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// updateEligibility compares the copy with the cursor, and tells the lease whether this member
// can be the writer. It can if its copy is current, or if it must seed the stream, which means
// copying its own log to a stream that has no complete log. The cursor's batch must be empty.
func (m *member) updateEligibility() (eligible, mustSeed bool, _ error) {
	local := m.Latest().Clock()
	mustSeed = !m.copying && local > 0 && local >= m.position.Seed
	bothEmpty := local == 0 && m.position.Seed == 0
	current := m.copying || bothEmpty
	if current {
		if local > m.position.Clock {
			return false, false, errDiverged // The stream has lost its last entries.
		}
		m.firstUncopied.Store(m.lastSeq + 1)
		m.markCurrent()
	}
	eligible = mustSeed || current
	m.lease.eligible.Store(eligible)
	m.lease.preempt.Store(mustSeed && m.position.Seed == 0)
	return eligible, mustSeed, nil
}

func (m *member) catchUp(ctx context.Context) error {
	s := m.openStream.Load()
	if s == nil {
		return errors.New("it has not reached the stream")
	}
	last, err := s.lastMessage(ctx)
	if err != nil {
		return err
	}
	for m.firstUncopied.Load() <= last.seq && !m.Writes() {
		sleep(ctx, 2*time.Millisecond)
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}
