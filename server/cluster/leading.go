package cluster

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/winnow-sync/winnow/server/internal/dump"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/text"
)

// lead does the writing until another member has taken over, or the stream has failed.
func (m *member) lead(ctx context.Context, seeds bool) error {
	// An empty entry first: once it is stored the copy is known to be current, and nothing
	// that the last writer has under way can succeed.
	fence := m.at
	if seeds {
		fence.Seed = m.Latest().Clock()
	}
	err := m.append(ctx, fence, nil)
	if err == nil && seeds {
		err = m.seed(ctx)
	}
	if err == nil {
		m.log.Info("this member writes", "clock", m.at.Clock)
		err = m.write(ctx)
		m.log.Info("this member no longer writes")
	}
	if err == nil || errors.Is(err, errFenced) {
		return errRejoin
	}
	return err
}

func (m *member) append(ctx context.Context, after point, tuples []byte) error {
	last, err := m.stream.append(ctx, m.last, m.at, after, tuples)
	if err == nil {
		m.last = last
		m.at = after
		m.ahead.Store(uint64(after.Clock))
	}
	return err
}

// seed makes the folder's log that of the stream.
func (m *member) seed(ctx context.Context) error {
	log := m.Snapshot().View()
	m.log.Info("copying the data folder to the stream", "primitives", log.Clock())
	for after := (point{Base: m.last + 1, Seed: log.Clock()}); after.Clock < log.Clock(); {
		tuples, end, err := dump.Commits(log, after.Clock, partBytes/2)
		if err == nil {
			after.History, err = text.HistoryOf(log.At(end))
		}
		if err == nil {
			err = m.append(ctx, after, tuples)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *member) publish(ctx context.Context, g repo.Group) error {
	after := point{Base: m.at.Base, History: text.History{Database: g.View.Database(), Clock: g.View.Clock(), Checksum: g.Checksum}}
	if g.Replaces || after.Base == 0 {
		after.Base = m.last + 1
	}
	tuples, _, err := dump.Commits(g.View, g.Start, math.MaxInt)
	if err != nil {
		return err
	}
	return m.append(ctx, after, tuples)
}

// write has the tree's commits go to the stream. While the lease has run out and no
// other member is known to have it, writes wait for its renewal.
func (m *member) write(ctx context.Context) error {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	m.Lead(func(g repo.Group) error {
		// After a failure the end of the stream is not known.
		err := context.Cause(ctx)
		if err == nil {
			err = m.publish(ctx, g)
		}
		if err != nil {
			end(err)
		}
		return err
	})
	m.update(func(s *standing) { s.leading = true })
	defer m.Follow()
	defer m.update(func(s *standing) {
		s.leading = false
		s.lost = time.Now()
	})
	for m.Failure() == nil {
		s, changed := m.look()
		if s.leasedUntil.IsZero() {
			return nil
		} else if s.writes() {
			m.noteCurrent()
		}
		select {
		case <-changed:
		case <-m.echoes:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return m.Failure()
}
