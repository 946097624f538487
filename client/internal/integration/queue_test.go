package integration_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// many is more writes than a connection has unanswered at a time.
const many = 600

// queueMany queues writes, and returns the function that sees each committed once
// and in order.
func (u user) queueMany() (verify func()) {
	var writes []*client.Pending
	for i := range many {
		writes = append(writes, u.queue(`{"n":{"$inc":1},"last":%d}`, i))
	}
	return func() {
		u.t.Helper()
		must(u.t, u.Flush(u.ctx))
		var last graph.Clock
		for i, p := range writes {
			clock, err := p.Wait(ended())
			must(u.t, err)
			if clock <= last {
				u.t.Fatalf("write %d has clock %d, and the one before it %d", i, clock, last)
			}
			last = clock
		}
		equal(u.t, u.fresh(`{"last":1,"n":1}`), fmt.Sprintf(`{"last":%d,"n":%d}`, many-1, many))
	}
}

func TestWritesMadeOfflineAreCarriedOutInOrder(t *testing.T) {
	u := newUser(t)
	w := u.watchJSON(`{"n":1}`)
	u.cut()
	verify := u.queueMany()
	u.shows(w, fmt.Sprintf(`{"n":%d}`, many), offline)
	equal(t, u.State().Pending, many)
	fails(t, u.Flush(ended()), context.Canceled, "")
	u.mend()
	verify()
	u.shows(w, fmt.Sprintf(`{"n":%d}`, many), client.Current)
}

func TestWritesWaitInOrderWhileTheServerIsReadOnly(t *testing.T) {
	u := newUser(t)
	u.shell("set (access=read-only)")
	verify := u.queueMany()
	state := u.awaitState(func(s client.State) bool { return s.Err != nil })
	fails(t, state.Err, wire.Unavailable, "read-only")
	equal(t, state.Connected, true)
	equal(t, state.Pending, many)
	equal(t, read[int](u, client.At("n")), client.Result[int]{Value: many, Status: unconfirmed})
	u.shell("set (access=read-write)")
	verify()
	equal(t, u.State(), client.State{Connected: true})
}

func TestAWriteDoesNotOvertakeOneThatTheServerPutOff(t *testing.T) {
	u := newUser(t)
	u.shell("set (access=read-only)")
	u.traffic()
	u.stall() // so that the client sends the second before it hears of the first
	u.queue(`{"first":1}`)
	must(t, u.until(u.ctx, func() bool { return strings.Contains(string(u.received), "read-only") }))
	u.shell("set (access=read-write)")
	u.traffic()
	u.queue(`{"second":1}`)
	u.awaitRequest()
	u.mend()
	must(t, u.Flush(u.ctx))
	equal(t, u.fresh(`{"first":1,"second":1}`), `{"first":1,"second":1}`)
}

func TestAnIncrementWhoseAnswerIsLostInARestartHasOneEffect(t *testing.T) {
	u := newUser(t)
	u.traffic()
	u.stall()
	p := u.queue(`{"n":{"$inc":1}}`)
	must(t, u.until(u.ctx, func() bool { return strings.Contains(string(u.received), "written") }))
	_, committed, err := u.server.Read(u.ctx, nil)
	must(t, err)
	u.cut()
	u.stop()
	u.start()
	u.write(`{"later":1}`)
	u.mend()
	clock, err := p.Wait(u.ctx)
	must(t, err)
	equal(t, clock, committed)
	equal(t, u.fresh(`{"n":1}`), `{"n":1}`)
}

func TestAWriteThatIsTooLargeDoesNotHoldUpTheQueue(t *testing.T) {
	t.Parallel()
	u := newSite(t, server.Config{Limits: server.Limits{MessageBytes: 1000}}).dial(wire.MessagePack)
	u.cut()
	u.queue(`{"a":1}`)
	large := u.queue(`{"b":%q}`, strings.Repeat("x", 1000))
	u.queue(`{"c":1}`)
	u.mend()
	must(t, u.Flush(u.ctx))
	_, err := large.Wait(u.ctx)
	fails(t, err, wire.TooLarge, "takes 1000")
	equal(t, u.fresh(`{"a":1,"b":1,"c":1}`), `{"a":1,"b":null,"c":1}`)
}

func TestCloseSaysThatQueuedWritesMayBeLost(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	c, err := client.Dial(s.ctx, *s.address.Load())
	must(t, err)
	s.shell("set (access=read-only)")
	p, err := c.Queue(1, "a")
	must(t, err)
	fails(t, c.Close(), client.ErrUnknownOutcome, "1 writes")
	_, err = p.Wait(s.ctx)
	fails(t, err, client.ErrClosed, "")
	_, err = c.Queue(1, "a")
	fails(t, err, client.ErrClosed, "")
	fails(t, c.Flush(s.ctx), client.ErrClosed, "")
}

func TestStatesFollowTheConnectionAndTheQueue(t *testing.T) {
	u := newUser(t)
	var seen []string
	steps := []func(){u.cut, func() { u.queue(`{"a":1}`) }, func() { u.mend(); must(t, u.Flush(u.ctx)) }, func() { must(t, u.Close()) }}
	var last client.State
	for last = range u.States(u.ctx) {
		seen = append(seen, fmt.Sprint(last.Connected, last.Pending, last.Err != nil))
		if len(seen) <= len(steps) {
			steps[len(seen)-1]()
		}
	}
	equal(t, seen, []string{"true 0 false", "false 0 true", "false 1 true", "true 0 false", "false 0 true"})
	equal(t, last.Err, client.ErrClosed)
}

func TestModifyLosesNoUpdateUnderContention(t *testing.T) {
	u := newUser(t)
	const writers, rounds = 4, 10
	var waits []func() error
	var first atomic.Bool
	var attempts atomic.Int64
	for range writers {
		writer := u.dial(wire.MessagePack)
		waits = append(waits, inBackground(func() (err error) {
			for i := 0; i < rounds && err == nil; i++ {
				_, err = client.Modify(u.ctx, writer.Client, func(n int) (_ any, err error) {
					attempts.Add(1)
					if first.CompareAndSwap(false, true) {
						err = u.increment(u.ctx) // so that one race at least is lost
					}
					return n + 1, err
				}, "n")
			}
			return err
		}))
	}
	for _, wait := range waits {
		must(t, wait())
	}
	equal(t, read[int](u, client.At("n")).Value, writers*rounds+1)
	equal(t, attempts.Load() > writers*rounds, true)
}

func TestModifyComesAfterQueuedWrites(t *testing.T) {
	u := newUser(t)
	u.queue(`{"n":20}`)
	_, err := client.Modify(u.ctx, u.Client, func(n int) (any, error) { return 2 * n, nil }, "n")
	must(t, err)
	equal(t, u.fresh(`{"n":1}`), `{"n":40}`)
}

func TestModifyEndsWithAnErrorOfItsFunctionOrItsContext(t *testing.T) {
	u := newUser(t)
	own := fmt.Errorf("taken: %w", wire.Conflict) // which must not pass for a lost race
	_, err := client.Modify(u.ctx, u.Client, func(int) (any, error) { return 1, own }, "n")
	equal(t, err, own)

	ctx, cancel := context.WithCancel(u.ctx)
	defer cancel()
	_, err = client.Modify(ctx, u.Client, func(n int) (any, error) {
		if n == 3 {
			cancel()
		}
		return -1, u.increment(u.ctx)
	}, "n")
	equal(t, errors.Is(err, context.Canceled), true)
	equal(t, u.fresh(`{"n":1}`), `{"n":4}`)
}
