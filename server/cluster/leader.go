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

// lead makes this member the writer. It returns errRejoin when another member has taken over,
// and any other error when the stream or the disk has failed.
func (m *member) lead(ctx context.Context, mustSeed bool) error {
	err := m.takeOver(ctx, mustSeed)
	if err == nil {
		m.log.Info("this member writes", "clock", m.position.Clock)
		err = m.serveWrites(ctx)
		m.log.Info("this member no longer writes")
	}
	if err == nil || errors.Is(err, errFenced) {
		return errRejoin
	}
	return err
}

// takeOver appends the fence, which is an empty entry, and then seeds the stream if need be.
// Once the fence is stored, the member is known to have read the whole stream, and no publish
// that the former writer has under way can succeed.
func (m *member) takeOver(ctx context.Context, mustSeed bool) error {
	fence := m.position
	if mustSeed {
		// This tells empty members that a log is coming, so that they are not eligible.
		fence.Seed = m.Latest().Clock()
	}
	if err := m.appendEntry(ctx, fence, nil); err != nil {
		return err
	}
	if mustSeed {
		return m.seed(ctx)
	}
	return nil
}

// appendEntry appends an entry at the cursor, and moves the cursor past it.
func (m *member) appendEntry(ctx context.Context, after logPosition, tuples []byte) error {
	lastSeq, err := m.stream.appendEntry(ctx, m.lastSeq, m.position, after, tuples)
	if err != nil {
		return err
	}
	m.lastSeq = lastSeq
	m.position = after
	m.sourceClock.Store(uint64(after.Clock))
	return nil
}

// seed copies the data folder's log to the stream, as a new history.
func (m *member) seed(ctx context.Context) error {
	view := m.Snapshot().View()
	m.log.Info("copying the data folder to the stream", "primitives", view.Clock())
	after := logPosition{Base: m.lastSeq + 1, Seed: view.Clock()}
	for after.Clock < view.Clock() {
		tuples, end, err := dump.Commits(view, after.Clock, maxMessageBytes/2)
		if err != nil {
			return err
		}
		after.History, err = text.HistoryOf(view.At(end))
		if err != nil {
			return err
		}
		if err := m.appendEntry(ctx, after, tuples); err != nil {
			return err
		}
	}
	return nil
}

// publishGroup appends a group of commits to the stream as one entry.
func (m *member) publishGroup(ctx context.Context, g repo.Group) error {
	after := logPosition{
		History: text.History{Database: g.View.Database(), Clock: g.View.Clock(), Checksum: g.Checksum},
		Base:    m.position.Base,
	}
	if g.Replaces || after.Base == 0 {
		after.Base = m.lastSeq + 1 // This entry begins a history.
	}
	tuples, _, err := dump.Commits(g.View, g.Start, math.MaxInt)
	if err != nil {
		return err
	}
	return m.appendEntry(ctx, after, tuples)
}

// serveWrites lets the tree commit, and publishes its commits to the stream. It returns nil when
// the lease has been released or taken. If the lease has merely expired, the member keeps leading
// and new writes wait for a renewal.
func (m *member) serveWrites(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	m.Lead(func(g repo.Group) error {
		// After one publish has failed, the end of the stream is unknown, so all later ones fail.
		if err := context.Cause(ctx); err != nil {
			return err
		}
		err := m.publishGroup(ctx, g)
		if err != nil {
			cancel(err)
		}
		return err
	})
	m.updateState(func(s *nodeState) { s.leading = true })
	defer m.stepDown()

	for m.Failure() == nil {
		s, changed := m.watchState()
		if s.leasedUntil.IsZero() {
			return nil
		}
		if s.isWriter() {
			m.markCurrent()
		}
		select {
		case <-changed:
		case <-m.echoes: // The writer discards the echoes of its own messages.
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return m.Failure()
}

// stepDown stops sending writes to the tree, and then makes the tree a follower.
func (m *member) stepDown() {
	m.updateState(func(s *nodeState) {
		s.leading = false
		s.writerLostAt = time.Now()
	})
	m.Follow()
}
