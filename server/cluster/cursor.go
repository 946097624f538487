package cluster

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

// A cursor is a member's place in the stream.
type cursor struct {
	// lastSeq is the last message that the member has read or written.
	lastSeq uint64
	// position is the state of the stream's log after that message.
	position logPosition
	// copying is set if the stream held a complete log when the member joined. Otherwise the
	// member only tracks the position, and rejoins once the log is complete.
	copying bool
	// unverified is set from a join until the first message has been compared with the copy.
	// Until then, only the Base of position is known.
	unverified bool
	// parts holds the data of an entry whose last message has not been read yet.
	parts [][]byte
	// batch holds the commits that have been read but not yet written to the copy.
	batch batch
}

// fetchWindow is how many messages a member that is behind requests at once.
const fetchWindow = 32

var errMessagesLost = errors.New("the stream has lost messages")

// fetchToEnd reads to the end of the stream. If that end was far away, the stream may have grown
// meanwhile, so it looks for the end again.
func (m *member) fetchToEnd(ctx context.Context) error {
	for {
		last, err := m.stream.lastMessage(ctx)
		if err != nil {
			return err
		}
		if last.seq < m.lastSeq {
			return errMessagesLost
		}
		m.sourceClock.Store(uint64(last.position().Clock))
		wasNear := last.seq-m.lastSeq <= fetchWindow
		for m.lastSeq < last.seq {
			if err := m.fetch(ctx, min(last.seq-m.lastSeq, fetchWindow)); err != nil {
				return err
			}
		}
		if wasNear {
			return nil
		}
	}
}

// fetch requests the next count messages concurrently, and consumes them in order.
func (m *member) fetch(ctx context.Context, count uint64) error {
	messages := make([]message, count)
	var requests errgroup.Group
	for i := range count {
		requests.Go(func() (err error) {
			messages[i], err = m.stream.message(ctx, m.lastSeq+1+i)
			return err
		})
	}
	if err := requests.Wait(); err != nil {
		return err
	}
	for _, next := range messages {
		if err := m.consume(ctx, next); err != nil {
			return err
		}
	}
	return nil
}

// consumeEchoes consumes an echo and the echoes that are already queued behind it. It skips
// messages that the member has read before. At a gap it stops, and reports that one was missed.
func (m *member) consumeEchoes(ctx context.Context, echo *nats.Msg) (missed bool, _ error) {
	for queued := len(m.echoes); ; queued-- {
		next, err := parseEcho(echo)
		if err != nil {
			return false, err
		}
		if next.seq > m.lastSeq+1 {
			return true, nil
		}
		if next.seq == m.lastSeq+1 {
			m.sourceClock.Store(uint64(next.position().Clock))
			if err := m.consume(ctx, next); err != nil {
				return false, err
			}
		}
		if queued == 0 {
			return false, nil
		}
		echo = <-m.echoes
	}
}

// consume moves the cursor past the next message.
func (m *member) consume(ctx context.Context, next message) error {
	if next.After.Seed > m.Latest().Clock() {
		// Another member is seeding the stream. An empty copy counted as current until now.
		m.markBehind()
	}
	if err := m.verify(next); err != nil {
		return err
	}
	m.lastSeq = next.seq
	m.unverified = false
	if next.Part == 1 {
		m.parts = nil // This drops an entry that a former writer left unfinished.
	}
	if !m.copying {
		m.position = next.position()
		return nil
	}
	m.parts = append(m.parts, next.data)
	if next.Part < next.Parts {
		return nil
	}
	if err := m.finishEntry(next); err != nil {
		return err
	}
	if m.batch.bytes < maxBatchBytes {
		return nil
	}
	return m.flush(ctx, &m.batch)
}

// verify checks that a message continues from the cursor. The first message after a join must
// continue from a prefix of the copy instead, and supplies the cursor's position.
func (m *member) verify(next message) error {
	// A member that joined at the start of a history does not know the position before it.
	beginsJoinedHistory := next.beginsHistory() && next.After.Base == m.position.Base
	switch {
	case next.seq != m.lastSeq+1:
		return errMessagesLost
	case !m.copying && !next.position().unseeded():
		return errRejoin
	case m.unverified && next.Before.Base == m.position.Base:
		if same, err := next.Before.LeadsTo(m.Snapshot().View()); !same {
			return cmp.Or(err, errDiverged)
		}
		m.position = next.Before
	case !m.unverified && next.Before != m.position && !beginsJoinedHistory:
		return errors.New("the stream has been replaced")
	}
	return nil
}

// finishEntry parses the entry that ends with the message last, and adds its commits to the batch.
func (m *member) finishEntry(last message) error {
	if last.beginsHistory() {
		// The batch's commits belong to the history that ends here, and need not be copied. If the
		// member joined at this entry, its copy may already be of the new history, and is kept.
		m.batch = batch{replaces: last.After.Base != m.position.Base}
	} else if len(m.batch.tuples) == 0 {
		m.batch.start = last.Before.Clock
	}
	l := protocol.NewLexer(string(bytes.Join(m.parts, nil)), 1)
	m.parts = nil
	m.position = last.After
	m.batch.database = last.After.Database
	err := protocol.Catch(func() { m.batch.parseTuples(&l) })
	if err != nil || m.batch.end() != m.position.Clock {
		m.batch = batch{}
		return errors.Join(errors.New("the stream has a damaged entry"), err)
	}
	return nil
}
