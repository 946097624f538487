package integration_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestResumingSendsOnlyWhatDiffers(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		tc.write(samplePosts)
		w := watch[[]post](tc, firstPosts(3)...)
		unchanged := tc.watchJSON(`{"posts":{"2":1}}`)
		next(tc, w)
		tc.cut()
		tc.write(`{"posts":{"0":{"title":"Draft"},"3":null}}`)
		tc.stop()
		tc.start()
		clock := tc.write(`{"posts":{"0":{"title":"Inserted"}},"users":{"1":{"name":"Blair"}}}`)
		tc.takeTraffic()
		tc.heal()

		update := next(tc, w)
		equal(t, update.Value, []post{{"0", "Inserted", nil}, {"1", "1984", &author{"Blair"}}, post2})
		equal(t, update.Clock, clock)
		equal(t, update.Change.Reset, false)
		_, received := tc.takeTraffic()
		for text, want := range map[string]bool{"Inserted": true, "Blair": true, "Draft": false, "Island": false, "Huxley": false} {
			if strings.Contains(received, text) != want {
				t.Errorf("was %q sent? Want %v", text, want)
			}
		}
		_, changed := poll(t, unchanged)
		equal(t, changed, false)

		tc.write(`{"posts":{"1":null}}`)
		equal(t, next(tc, w).Value, []post{{"0", "Inserted", nil}, post2})
	})
}

func TestCallsWaitForTheConnection(t *testing.T) {
	tc := newTestClient(t)
	clock := tc.write(`{"a":1}`)
	tc.watchJSON(`{"a":1}`)
	tc.cut()
	tc.write(`{"a":2}`)
	equal(t, read[int](tc, client.At("a"), client.NotBefore(0)), client.Result[int]{Value: 1, Clock: clock, Status: stale})

	// However soon it gives up, a write that was never sent has a known outcome.
	ctx, cancel := context.WithTimeout(tc.ctx, time.Millisecond)
	defer cancel()
	if err := tc.increment(ctx); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, client.ErrUnknownOutcome) {
		t.Errorf("got %v", err)
	}
	_, err := client.Read[int](ctx, tc.Client, client.At("a"))
	expectError(t, err, context.DeadlineExceeded, "") // The stale watch cannot answer a current read.

	written := inBackground(func() error { return tc.increment(tc.ctx) })
	tc.heal()
	equal(t, read[int](tc, client.At("a")).Value, 2)
	must(t, written())
	equal(t, tc.readDirect(`{"n":1}`), `{"n":1}`)
}

func TestUnansweredReadsAndWatchesAreSentAgain(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"a":7}`)
	tc.stall()
	var got client.Result[int]
	var w *client.Watcher[int]
	waits := []func() error{
		inBackground(func() (err error) {
			got, err = client.Read[int](tc.ctx, tc.Client, client.At("a"))
			return err
		}),
		inBackground(func() (err error) {
			w, err = client.Watch[int](tc.ctx, tc.Client, client.At("a"))
			return err
		}),
	}
	must(t, tc.waitUntil(tc.ctx, func() bool { return len(tc.requests) == 2 }))
	tc.cut()
	tc.heal()
	must(t, errors.Join(waits[0](), waits[1]()))
	equal(t, got.Value, 7)
	equal(t, next(tc, w).Value, 7)
}

func TestASilentServerIsGivenUp(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{Heartbeat: 100 * time.Millisecond})
	tc := s.dial(wire.MessagePack)
	w := tc.watchJSON(`{"a":1}`)
	tc.update(func() { tc.conn.dropIncoming.Store(true) })
	tc.write(`{"a":1}`)
	equal(t, string(next(tc, w).Value), `{"a":1}`)
}

// backUp copies the server's data, and returns a function that restores the copy.
func (s *testServer) backUp() (restore func()) {
	s.stop()
	backup := s.t.TempDir()
	must(s.t, os.CopyFS(backup, os.DirFS(s.config.Data)))
	s.start()
	return func() {
		s.stop()
		must(s.t, os.RemoveAll(s.config.Data))
		must(s.t, os.CopyFS(s.config.Data, os.DirFS(backup)))
		s.start()
	}
}

func TestARestoredBackupResetsTheClient(t *testing.T) {
	t.Parallel()
	for name, writes := range map[string]int{"behind the client": 0, "level with it": 2, "past it": 4} {
		t.Run(name, func(t *testing.T) {
			s := newTestServer(t, server.Config{})
			s.write(`{"w":{"kept":1}}`)
			restore := s.backUp()
			s.write(`{"w":{"lost":1},"read":1}`)
			tc := s.dial(wire.MessagePack)
			const form = `{"w":[{},1]}`
			w := tc.watchJSON(form)
			tc.readJSON(`{"read":1}`)

			tc.cut()
			restore()
			for i := range writes {
				s.write(`{"w":{"new%d":1}}`, i)
			}
			tc.heal()
			update := next(tc, w)
			equal(t, update.Change.Reset, true)
			equal(t, string(update.Value), tc.readDirect(form))
			whole, err := update.Change.Graph.JSON(parse(t, form))
			must(t, err)
			equal(t, string(whole), tc.readDirect(form))
			equal(t, tc.readJSON(`{"read":1,"w":{"lost":1}}`, client.NotBefore(0)), `{"read":null,"w":{"lost":null}}`)

			s.write(`{"w":{"kept":null}}`)
			update = next(tc, w)
			equal(t, update.Change.Reset, false)
			equal(t, string(update.Value), tc.readDirect(form))
		})
	}
}

func TestAWatchTooLongToCarryItsTokenIsResetToo(t *testing.T) {
	t.Parallel()
	s := newTestServer(t, server.Config{Limits: server.Limits{MessageBytes: 250}})
	restore := s.backUp()
	long := strings.Repeat("k", 210)
	s.write(`{%q:1}`, long)
	tc := s.dial(wire.MessagePack)
	w := tc.watchJSON(fmt.Sprintf(`{%q:1}`, long))
	tc.cut()
	restore()
	tc.heal()
	equal(t, next(tc, w).Change.Reset, true)
}

func TestAServerThatComesBackWithALowerLimit(t *testing.T) {
	tc := newTestClient(t)
	long := strings.Repeat("k", 600)
	var fitting []*client.Watcher[int]
	for i := range 3 {
		fitting = append(fitting, watch[int](tc, client.At(fmt.Sprint(i, long))))
		next(tc, fitting[i])
	}
	tooLong := watch[int](tc, client.At(long, long))
	next(tc, tooLong)
	tc.cut()
	written := inBackground(func() error {
		_, err := tc.Write(tc.ctx, graph.String(long+long), "a")
		return err
	})
	tc.stop()
	tc.config.Limits.MessageBytes = 1000
	tc.start()
	tc.heal()

	expectError(t, written(), wire.TooLarge, "takes 1000")
	_, err := tooLong.Next(tc.ctx)
	expectError(t, err, wire.TooLarge, "takes 1000")
	for i, w := range fitting {
		tc.write(`{"%d%s":7}`, i, long)
		equal(t, next(tc, w).Value, 7)
	}
}

func TestAWriteAtEachStepOfStartingAWatchIsSeenOnce(t *testing.T) {
	tc := newTestClient(t)
	const form = `{"rows":[{},1]}`
	var w *client.Watcher[json.RawMessage]
	tc.write(`{"rows":{"1":"before the request"}}`)
	tc.hold(wire.OpWatch)
	tc.stall()
	started := inBackground(func() (err error) {
		w, err = client.Watch[json.RawMessage](tc.ctx, tc.Client, client.Query(parse(t, form)))
		return err
	})
	must(t, tc.waitUntil(tc.ctx, func() bool { return tc.holding }))
	tc.write(`{"rows":{"2":"before the server has it"}}`)
	tc.hold("")
	tc.write(`{"rows":{"3":"as the server answers"}}`)
	must(t, tc.waitUntil(tc.ctx, func() bool { return strings.Contains(string(tc.received), "before the request") }))
	tc.write(`{"rows":{"4":"before the answer arrives"}}`)
	tc.heal()
	must(t, started())
	tc.write(`{"rows":{"5":"before the first look"}}`)
	tc.catchUp()
	tc.expectUpdate(w, tc.readDirect(form), client.Current)
	_, received := tc.takeTraffic()
	equal(t, strings.Count(received, "before the")+strings.Count(received, "as the"), 5)
}

func TestAWatchDoesNotResumeFromARowThatIsNewerThanItsFields(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"other":1}`)
	const form = `{"row":{"a":1}}`
	equal(t, tc.readJSON(form), `{"row":null}`)
	tc.write(`{"row":{"b":1}}`)
	tc.readJSON(`{"row":{"b":1}}`)
	tc.write(`{"row":null}`)
	// Nothing differs between the first read and now, but the cache has the row.
	tc.watchJSON(form)
}

func TestALargeFrameComesInChunks(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		w := tc.watchJSON(`{"large":1}`)
		long := strings.Repeat("€", 200_000) // A chunk may end inside a character.
		tc.write(`{"large":{"a":%q,"bb":%[1]q,"c":%[1]q,"d":%[1]q}}`, long)
		equal(t, string(next(tc, w).Value), tc.readDirect(`{"large":1}`))
		_, received := tc.takeTraffic()
		equal(t, strings.Count(received, "chunks"), 1)
		tc.write(`{"large":1}`)
		equal(t, string(next(tc, w).Value), `{"large":1}`)
	})
}
