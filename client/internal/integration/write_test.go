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
	inBothCodecs(t, func(t *testing.T, u user) {
		w := watch[int](u, client.At("n"))
		for n := 1; n <= 50; n++ {
			clock, err := u.Write(u.ctx, n, "n")
			must(t, err)
			want := client.Result[int]{Value: n, Clock: clock}
			update, _ := pending(t, w)
			equal(t, update.Result, want)
			equal(t, read[int](u, client.At("n")), want)
		}
		u.asked()
	})
}

func TestCompareAndSetLosesNoUpdate(t *testing.T) {
	u := newUser(t)
	stale := read[int](u, client.At("n"))
	u.write(`{"n":0}`)
	_, err := u.Write(u.ctx, graph.Set(graph.Int(9)).If(stale.Clock), "n")
	fails(t, err, wire.Conflict, "/n")

	const writers, rounds = 4, 10
	var waits []func() error
	for i := range writers {
		writer := u.dial(wire.MessagePack)
		if i%2 == 0 {
			writer.watchJSON(`{"n":1}`) // so that its reads come from the cache
		}
		waits = append(waits, inBackground(func() error {
			for done := 0; done < rounds; {
				n, err := client.Read[int64](u.ctx, writer.Client, client.At("n"))
				if err == nil {
					_, err = writer.Write(u.ctx, graph.Set(graph.Int(n.Value+1)).If(n.Clock), "n")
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
	equal(t, read[int](u, client.At("n")).Value, writers*rounds)
}

func TestRefusedWritesHaveCodes(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, u user) {
		u.write(library)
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
			_, err := u.Write(u.ctx, c.value, c.path...)
			fails(t, err, c.code, c.mention)
		}
		equal(t, read[*int](u, client.At("a")).Value, nil)
	})
}

func TestRefusedQueriesHaveCodes(t *testing.T) {
	u := newUser(t)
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
		_, err := client.Read[post](u.ctx, u.Client, options...)
		fails(t, err, wire.BadQuery, mention)
		_, err = client.Watch[post](u.ctx, u.Client, options...)
		fails(t, err, wire.BadQuery, mention)
	}

	u.write(library)
	_, err := client.Read[any](u.ctx, u.Client, client.At("posts"), client.Query(query.First(1).Of().Add(query.Last(1).Of())))
	fails(t, err, wire.BadQuery, "overlap")
}

func TestAMessageBeyondTheServersLimitIsNotSent(t *testing.T) {
	u := newSite(t, server.Config{Limits: server.Limits{MessageBytes: 1000}}).dial(wire.MessagePack)
	long := strings.Repeat("x", 1000)
	_, err := u.Write(u.ctx, long, "a")
	fails(t, err, wire.TooLarge, "takes 1000")
	_, err = client.Watch[int](u.ctx, u.Client, client.At(long))
	fails(t, err, wire.TooLarge, "takes 1000")
	must(t, u.increment(u.ctx))
}

func TestAWriteWhoseAnswerIsLostHasOneEffect(t *testing.T) {
	u := newUser(t)
	witness := u.dial(wire.MessagePack)
	n := witness.watchJSON(`{"n":1}`)
	u.stall()

	ctx, cancel := context.WithCancel(u.ctx)
	written := inBackground(func() error { return u.increment(ctx) })
	next(witness, n)
	cancel()
	fails(t, written(), client.ErrUnknownOutcome, "canceled")

	written = inBackground(func() error { return u.increment(u.ctx) })
	next(witness, n)
	u.cut()
	u.mend()
	must(t, written())
	equal(t, read[int](u, client.At("n")).Value, 2) // although both were sent again
}

func TestWritesDuringADrainHaveOneEffect(t *testing.T) {
	u := newUser(t)
	const writers, rounds = 8, 25
	w := watch[int](u, client.At("n"))
	var waits []func() error
	for range writers {
		waits = append(waits, inBackground(func() (err error) {
			for i := 0; i < rounds && err == nil; i++ {
				err = u.increment(u.ctx)
			}
			return err
		}))
	}
	for next(u, w).Value == 0 {
		continue
	}
	u.stop()
	u.start()
	for _, wait := range waits {
		must(t, wait())
	}
	equal(t, read[int](u, client.At("n")).Value, writers*rounds)
}

func TestAWriteThatADrainingServerDidNotTakeIsSentAgain(t *testing.T) {
	u := newUser(t)
	u.stall()
	stopped := inBackground(func() error { u.stop(); return nil })
	must(t, u.until(u.ctx, func() bool { return strings.Contains(string(u.received), wire.Draining) }))
	written := inBackground(func() error { return u.increment(u.ctx) })
	u.awaitRequest()
	u.mend()
	must(t, stopped())
	u.start()
	must(t, written())
	equal(t, u.fresh(`{"n":1}`), `{"n":1}`)
}
