package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/winnow-sync/winnow/sync/wire"
)

// reconnect restarts the server, and has all members of a room resume their watches at once.
func reconnect(ctx context.Context, b *bench) ([]figure, error) {
	const missedMessages = 5
	c := chat{b.size(10_000), newPayloads(missedMessages)}
	m, err := b.medians(b.serverTrial(ctx, membersName, func(p *process) ([]float64, error) { return c.measureReconnect(ctx, p) }))
	if err != nil {
		return nil, err
	}
	what := fmt.Sprintf("%s members reconnect after a restart, until all are current, ms", count(c.members))
	return []figure{{what, m[0][0], []baseline{{name: "ten seconds", value: 10_000, maxRatio: 1}}}}, nil
}

// An absentMember has a result and a resume token, and no connection.
type absentMember struct {
	*watcher
	auth   string
	answer *wire.Frame // to the resumed watch
}

// measureReconnect posts the payloads while the members are away. The time runs from when
// the new server listens until the last member has the answer to its watch.
func (c chat) measureReconnect(ctx context.Context, p *process) ([]float64, error) {
	members, err := c.visit(p)
	if err != nil {
		return nil, err
	}
	conn, err := p.dialAs(backend)
	if err != nil {
		return nil, err
	}
	for i := range c.payloads {
		if _, _, err := exchange(conn, c.post(i)); err != nil {
			return nil, err
		}
	}
	if err := p.restart(ctx); err != nil {
		return nil, err
	}
	took, err := p.profiled("reconnect", func() ([]float64, error) {
		began := time.Now()
		var all errgroup.Group
		for _, m := range members {
			all.Go(func() error { return m.resume(p) })
		}
		err := all.Wait()
		return []float64{milliseconds(time.Since(began))}, err
	})()
	if err != nil {
		return nil, err
	}
	want := c.resultAfter(len(c.payloads))
	for _, m := range members {
		if err := m.apply(m.answer); err != nil {
			return nil, err
		}
		if err := m.check(want); err != nil {
			return nil, err
		}
	}
	return took, nil
}

// visit loads the room, and has each member watch it and then disconnect.
func (c chat) visit(p *process) ([]*absentMember, error) {
	if _, err := c.load(p); err != nil {
		return nil, err
	}
	want := c.resultAfter(0)
	var members []*absentMember
	for i := range c.members {
		w, err := watchRoom(p, member(i), want)
		if err != nil {
			return nil, err
		}
		if err := w.conn.Close(); err != nil {
			return nil, err
		}
		auth, err := member(i).token()
		if err != nil {
			return nil, err
		}
		members = append(members, &absentMember{watcher: w, auth: auth})
	}
	return members, nil
}

// resume signs in and resumes the watch in one message, as the clients do.
func (m *absentMember) resume(p *process) (err error) {
	m.conn, err = p.dial()
	if err != nil {
		return err
	}
	greeting := hello(m.auth)
	greeting.Resume = m.token
	request := watch(watchID, m.query)
	request.Resume = m.token
	m.answer, _, err = exchange(m.conn, greeting, request)
	if err == nil && m.answer.Reset {
		return errors.New("the server has refused a resume token")
	}
	return err
}
