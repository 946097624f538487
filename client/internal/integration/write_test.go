package integration_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestAWriteIsInTheWatchesWhenItReturns(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		w := watch[int](tc, client.At("n"))
		for n := 1; n <= 50; n++ {
			clock, err := tc.Write(tc.ctx, n, "n")
			must(t, err)
			want := client.Result[int]{Value: n, Clock: clock}
			update, _ := poll(t, w)
			equal(t, update.Result, want)
			equal(t, read[int](tc, client.At("n")), want)
		}
		tc.expectReads()
	})
}

func TestCompareAndSetLosesNoUpdate(t *testing.T) {
	tc := newTestClient(t)
	outdated := read[int](tc, client.At("n"))
	tc.write(`{"n":0}`)
	_, err := tc.Write(tc.ctx, graph.Set(graph.Int(9)).If(outdated.Clock), "n")
	expectError(t, err, wire.Conflict, "/n")

	const writers, rounds = 4, 10
	var waits []func() error
	for i := range writers {
		writer := tc.dial(wire.MessagePack)
		if i%2 == 0 {
			writer.watchJSON(`{"n":1}`) // This writer's reads are answered by its watch.
		}
		waits = append(waits, inBackground(func() error {
			for done := 0; done < rounds; {
				n, err := client.Read[int64](tc.ctx, writer.Client, client.At("n"))
				if err == nil {
					_, err = writer.Write(tc.ctx, graph.Set(graph.Int(n.Value+1)).If(n.Clock), "n")
				}
				if err == nil {
					done++
				} else if !errors.Is(err, wire.Conflict) {
					return err
				}
			}
			return nil
		}))
	}
	for _, wait := range waits {
		must(t, wait())
	}
	equal(t, read[int](tc, client.At("n")).Value, writers*rounds)
}

func TestRefusedWritesHaveCodes(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		tc.write(samplePosts)
		for _, c := range []struct {
			value   any
			path    []string
			code    wire.Code
			mention string
		}{
			{1, nil, wire.BadWrite, "root"},
			{math.NaN(), []string{"a"}, wire.BadWrite, "/a"},
			{"\xff", []string{"a"}, wire.BadWrite, "UTF-8"},
			{1, []string{"a\x00"}, wire.BadWrite, "NUL"},
			{make(chan int), []string{"a"}, wire.BadWrite, "chan"},
			{"x", []string{"posts", "1", "author", "name"}, wire.BadWrite, "link to /users/1"},
			{strings.Repeat("x", 1<<20+1), []string{"a"}, wire.TooLarge, "/a"},
		} {
			_, err := tc.Write(tc.ctx, c.value, c.path...)
			expectError(t, err, c.code, c.mention)
		}
		equal(t, read[*int](tc, client.At("a")).Value, nil)
	})
}

func TestRefusedQueriesHaveCodes(t *testing.T) {
	tc := newTestClient(t)
	deep := query.Fields("k")
	for range 100 {
		deep = query.Under("k", deep)
	}
	for mention, options := range map[string][]client.Option{
		"NUL":           {client.At("a\x00")},
		"needs a slice": {client.Rows(query.All())},
		"not both":      {client.Rows(query.All()), client.Query(deep)},
		"128 deep":      {client.Query(query.Alias("a", strings.Split(strings.Repeat("k", 100), ""), deep))},
	} {
		_, err := client.Read[post](tc.ctx, tc.Client, options...)
		expectError(t, err, wire.BadQuery, mention)
		_, err = client.Watch[post](tc.ctx, tc.Client, options...)
		expectError(t, err, wire.BadQuery, mention)
	}

	tc.write(samplePosts)
	_, err := client.Read[any](tc.ctx, tc.Client, client.At("posts"), client.Query(query.First(1).Of().Add(query.Last(1).Of())))
	expectError(t, err, wire.BadQuery, "overlap")
}

func TestAMessageBeyondTheServersLimitIsNotSent(t *testing.T) {
	tc := newTestServer(t, server.Config{Limits: server.Limits{MessageBytes: 1000}}).dial(wire.MessagePack)
	long := strings.Repeat("x", 1000)
	_, err := tc.Write(tc.ctx, long, "a")
	expectError(t, err, wire.TooLarge, "takes 1000")
	_, err = client.Watch[int](tc.ctx, tc.Client, client.At(long))
	expectError(t, err, wire.TooLarge, "takes 1000")
	must(t, tc.increment(tc.ctx))
}

func TestAWriteWhoseAnswerIsLostHasOneEffect(t *testing.T) {
	tc := newTestClient(t)
	witness := tc.dial(wire.MessagePack)
	n := witness.watchJSON(`{"n":1}`)
	tc.stall()

	ctx, cancel := context.WithCancel(tc.ctx)
	written := inBackground(func() error { return tc.increment(ctx) })
	next(witness, n)
	cancel()
	expectError(t, written(), client.ErrUnknownOutcome, "canceled")

	written = inBackground(func() error { return tc.increment(tc.ctx) })
	next(witness, n)
	tc.cut()
	tc.heal()
	must(t, written())
	equal(t, read[int](tc, client.At("n")).Value, 2) // Both writes were sent twice.
}

func TestWritesDuringADrainHaveOneEffect(t *testing.T) {
	tc := newTestClient(t)
	const writers, rounds = 8, 25
	w := watch[int](tc, client.At("n"))
	var waits []func() error
	for range writers {
		waits = append(waits, inBackground(func() (err error) {
			for i := 0; i < rounds && err == nil; i++ {
				err = tc.increment(tc.ctx)
			}
			return err
		}))
	}
	for next(tc, w).Value == 0 {
		continue
	}
	tc.stop()
	tc.start()
	for _, wait := range waits {
		must(t, wait())
	}
	equal(t, read[int](tc, client.At("n")).Value, writers*rounds)
}

func TestAWriteThatADrainingServerDidNotTakeIsSentAgain(t *testing.T) {
	tc := newTestClient(t)
	tc.stall()
	stopped := inBackground(func() error {
		tc.stop()
		return nil
	})
	must(t, tc.waitUntil(tc.ctx, func() bool { return strings.Contains(string(tc.received), wire.Draining) }))
	written := inBackground(func() error { return tc.increment(tc.ctx) })
	tc.awaitRequest()
	tc.heal()
	must(t, stopped())
	tc.start()
	must(t, written())
	equal(t, tc.readDirect(`{"n":1}`), `{"n":1}`)
}
