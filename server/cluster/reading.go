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

// A reading is how far a member has come in the stream.
type reading struct {
	// After the message last, the stream's log is at.
	last uint64
	at   point
	// copying is false until the stream holds a whole log, and unchecked is true until the
	// copy has been found to lead up to a message.
	copying, unchecked bool
	// parts are those of an entry that is not whole yet, and gathered is yet to be copied.
	parts    [][]byte
	gathered stretch
}

// fetchWindow is how many messages a member that is behind asks for at once.
const fetchWindow = 32

// fetch reads to the end of the stream.
func (m *member) fetch(ctx context.Context) error {
	for {
		end, err := m.stream.get(ctx, 0)
		if err != nil {
			return err
		} else if end.seq < m.last {
			return errors.New("the stream has lost messages")
		}
		m.ahead.Store(uint64(end.outcome().Clock))
		near := end.seq-m.last <= fetchWindow
		for m.last < end.seq {
			if err := m.fetchSome(ctx, min(end.seq-m.last, fetchWindow)); err != nil {
				return err
			}
		}
		if near {
			return nil
		}
	}
}

func (m *member) fetchSome(ctx context.Context, count uint64) error {
	messages := make([]message, count)
	var requests errgroup.Group
	for i := range count {
		requests.Go(func() (err error) {
			messages[i], err = m.stream.get(ctx, m.last+1+i)
			return err
		})
	}
	err := requests.Wait()
	for _, next := range messages {
		if err == nil {
			err = m.take(ctx, next)
		}
	}
	return err
}

// hear takes the echoes that have come, and reports whether any has been missed.
func (m *member) hear(ctx context.Context, echo *nats.Msg) (behind bool, _ error) {
	for waiting := len(m.echoes); ; echo, waiting = <-m.echoes, waiting-1 {
		next, err := parseEcho(echo)
		if err == nil && next.seq == m.last+1 {
			m.ahead.Store(uint64(next.outcome().Clock))
			err = m.take(ctx, next)
		}
		behind = next.seq > m.last
		if behind || err != nil || waiting == 0 {
			return behind, err
		}
	}
}

// take reads the message after the last.
func (m *member) take(ctx context.Context, next message) error {
	if next.After.Seed > m.Latest().Clock() {
		m.noteBehind() // it may have been current while the stream was empty
	}
	begins := next.Before.Base != next.After.Base
	switch {
	case next.seq != m.last+1:
		return errors.New("the stream has lost messages")
	case !m.copying && !next.outcome().unseeded():
		return errRejoin
	case m.unchecked && next.Before.Base == m.at.Base:
		if same, err := next.Before.LeadsTo(m.Snapshot().View()); !same {
			return cmp.Or(err, errDiverged)
		}
		m.at = next.Before
	case !m.unchecked && next.Before != m.at && (!begins || next.After.Base != m.at.Base):
		return errors.New("the stream has been replaced")
	}
	m.last = next.seq
	m.unchecked = false
	if next.Part == 1 {
		m.parts = nil
	}
	if !m.copying {
		m.at = next.outcome()
		return nil
	}
	m.parts = append(m.parts, next.data)
	if next.Part < next.Parts {
		return nil
	}
	if begins {
		// What it replaces need not be copied. If the member has joined at it, the copy
		// may be of the new history already.
		m.gathered = stretch{replaces: next.After.Base != m.at.Base}
	} else if len(m.gathered.tuples) == 0 {
		m.gathered.start = next.Before.Clock
	}
	l := protocol.NewLexer(string(bytes.Join(m.parts, nil)), 1)
	m.at = next.After
	m.gathered.database = next.After.Database
	m.parts = nil
	if err := protocol.Catch(func() { m.gathered.read(&l) }); err != nil || m.gathered.end() != m.at.Clock {
		m.gathered = stretch{}
		return errors.Join(errors.New("the stream has a damaged entry"), err)
	}
	if m.gathered.bytes < copyBytes {
		return nil
	}
	return m.copy(ctx, &m.gathered)
}
