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

// manyWrites is more than the number of writes that a connection may have in flight.
const manyWrites = 600

// queueMany queues writes, and returns a function which checks that each was
// committed once, and in order.
func (tc testClient) queueMany() (verify func()) {
	var writes []*client.Pending
	for i := range manyWrites {
		writes = append(writes, tc.queue(`{"n":{"$inc":1},"last":%d}`, i))
	}
	return func() {
		tc.t.Helper()
		must(tc.t, tc.Flush(tc.ctx))
		var last graph.Clock
		for i, p := range writes {
			clock, err := p.Wait(cancelledContext())
			must(tc.t, err)
			if clock <= last {
				tc.t.Fatalf("write %d has clock %d, and the one before it %d", i, clock, last)
			}
			last = clock
		}
		equal(tc.t, tc.readDirect(`{"last":1,"n":1}`), fmt.Sprintf(`{"last":%d,"n":%d}`, manyWrites-1, manyWrites))
	}
}

func TestWritesMadeOfflineAreCarriedOutInOrder(t *testing.T) {
	tc := newTestClient(t)
	w := tc.watchJSON(`{"n":1}`)
	tc.cut()
	verify := tc.queueMany()
	tc.expectUpdate(w, fmt.Sprintf(`{"n":%d}`, manyWrites), stalePending)
	equal(t, tc.State().Pending, manyWrites)
	expectError(t, tc.Flush(cancelledContext()), context.Canceled, "")
	tc.heal()
	verify()
	tc.expectUpdate(w, fmt.Sprintf(`{"n":%d}`, manyWrites), client.Current)
}

func TestWritesWaitInOrderWhileTheServerIsReadOnly(t *testing.T) {
	tc := newTestClient(t)
	tc.shell("set (access=read-only)")
	verify := tc.queueMany()
	state := tc.awaitState(func(s client.State) bool { return s.Err != nil })
	expectError(t, state.Err, wire.Unavailable, "read-only")
	equal(t, state.Connected, true)
	equal(t, state.Pending, manyWrites)
	equal(t, read[int](tc, client.At("n")), client.Result[int]{Value: manyWrites, Status: pending})
	tc.shell("set (access=read-write)")
	verify()
	equal(t, tc.State(), client.State{Connected: true})
}

func TestAWriteDoesNotOvertakeOneThatTheServerPutOff(t *testing.T) {
	tc := newTestClient(t)
	tc.shell("set (access=read-only)")
	tc.takeTraffic()
	tc.stall() // The client will send the second write before it gets the answer to the first.
	tc.queue(`{"first":1}`)
	must(t, tc.waitUntil(tc.ctx, func() bool { return strings.Contains(string(tc.received), "read-only") }))
	tc.shell("set (access=read-write)")
	tc.takeTraffic()
	tc.queue(`{"second":1}`)
	tc.awaitRequest()
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	equal(t, tc.readDirect(`{"first":1,"second":1}`), `{"first":1,"second":1}`)
}

func TestAnIncrementWhoseAnswerIsLostInARestartHasOneEffect(t *testing.T) {
	tc := newTestClient(t)
	tc.takeTraffic()
	tc.stall()
	p := tc.queue(`{"n":{"$inc":1}}`)
	must(t, tc.waitUntil(tc.ctx, func() bool { return strings.Contains(string(tc.received), "written") }))
	_, committed, err := tc.server.Read(tc.ctx, nil)
	must(t, err)
	tc.cut()
	tc.stop()
	tc.start()
	tc.write(`{"later":1}`)
	tc.heal()
	clock, err := p.Wait(tc.ctx)
	must(t, err)
	equal(t, clock, committed)
	equal(t, tc.readDirect(`{"n":1}`), `{"n":1}`)
}

func TestAWriteThatIsTooLargeDoesNotHoldUpTheQueue(t *testing.T) {
	t.Parallel()
	tc := newTestServer(t, server.Config{Limits: server.Limits{MessageBytes: 1000}}).dial(wire.MessagePack)
	tc.cut()
	tc.queue(`{"a":1}`)
	large := tc.queue(`{"b":%q}`, strings.Repeat("x", 1000))
	tc.queue(`{"c":1}`)
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	_, err := large.Wait(tc.ctx)
	expectError(t, err, wire.TooLarge, "takes 1000")
	equal(t, tc.readDirect(`{"a":1,"b":1,"c":1}`), `{"a":1,"b":null,"c":1}`)
}

func TestCloseSaysThatQueuedWritesMayBeLost(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{})
	c, err := client.Dial(s.ctx, *s.address.Load())
	must(t, err)
	s.shell("set (access=read-only)")
	p, err := c.Queue(1, "a")
	must(t, err)
	expectError(t, c.Close(), client.ErrUnknownOutcome, "1 writes")
	_, err = p.Wait(s.ctx)
	expectError(t, err, client.ErrClosed, "")
	_, err = c.Queue(1, "a")
	expectError(t, err, client.ErrClosed, "")
	expectError(t, c.Flush(s.ctx), client.ErrClosed, "")
}

func TestStatesFollowTheConnectionAndTheQueue(t *testing.T) {
	tc := newTestClient(t)
	var seen []string
	steps := []func(){
		tc.cut,
		func() { tc.queue(`{"a":1}`) },
		func() {
			tc.heal()
			must(t, tc.Flush(tc.ctx))
		},
		func() { must(t, tc.Close()) },
	}
	var last client.State
	for last = range tc.States(tc.ctx) {
		seen = append(seen, fmt.Sprint(last.Connected, last.Pending, last.Err != nil))
		if len(seen) <= len(steps) {
			steps[len(seen)-1]()
		}
	}
	equal(t, seen, []string{"true 0 false", "false 0 true", "false 1 true", "true 0 false", "false 0 true"})
	equal(t, last.Err, client.ErrClosed)
}

func TestModifyLosesNoUpdateUnderContention(t *testing.T) {
	tc := newTestClient(t)
	const writers, rounds = 4, 10
	var waits []func() error
	var first atomic.Bool
	var attempts atomic.Int64
	for range writers {
		writer := tc.dial(wire.MessagePack)
		waits = append(waits, inBackground(func() (err error) {
			for i := 0; i < rounds && err == nil; i++ {
				_, err = client.Modify(tc.ctx, writer.Client, func(n int) (_ any, err error) {
					attempts.Add(1)
					if first.CompareAndSwap(false, true) {
						err = tc.increment(tc.ctx) // This makes at least one attempt fail.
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
	equal(t, read[int](tc, client.At("n")).Value, writers*rounds+1)
	equal(t, attempts.Load() > writers*rounds, true)
}

func TestModifyComesAfterQueuedWrites(t *testing.T) {
	tc := newTestClient(t)
	tc.queue(`{"n":20}`)
	_, err := client.Modify(tc.ctx, tc.Client, func(n int) (any, error) { return 2 * n, nil }, "n")
	must(t, err)
	equal(t, tc.readDirect(`{"n":1}`), `{"n":40}`)
}

func TestModifyEndsWithAnErrorOfItsFunctionOrItsContext(t *testing.T) {
	tc := newTestClient(t)
	own := fmt.Errorf("taken: %w", wire.Conflict) // Modify must not mistake this for a lost race.
	_, err := client.Modify(tc.ctx, tc.Client, func(int) (any, error) { return 1, own }, "n")
	equal(t, err, own)

	ctx, cancel := context.WithCancel(tc.ctx)
	defer cancel()
	_, err = client.Modify(ctx, tc.Client, func(n int) (any, error) {
		if n == 3 {
			cancel()
		}
		return -1, tc.increment(tc.ctx)
	}, "n")
	equal(t, errors.Is(err, context.Canceled), true)
	equal(t, tc.readDirect(`{"n":1}`), `{"n":4}`)
}
