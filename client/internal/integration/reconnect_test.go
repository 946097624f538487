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
	inBothCodecs(t, func(t *testing.T, u user) {
		u.write(library)
		w, unchanged := watch[[]post](u, firstPosts(3)...), u.watchJSON(`{"posts":{"2":1}}`)
		next(u, w)
		u.cut()
		u.write(`{"posts":{"0":{"title":"Draft"},"3":null}}`)
		u.stop()
		u.start()
		clock := u.write(`{"posts":{"0":{"title":"Inserted"}},"users":{"1":{"name":"Blair"}}}`)
		u.traffic()
		u.mend()

		update := next(u, w)
		equal(t, update.Value, []post{{"0", "Inserted", nil}, {"1", "1984", &author{"Blair"}}, post2})
		equal(t, update.Clock, clock)
		equal(t, update.Change.Reset, false)
		_, received := u.traffic()
		for text, want := range map[string]bool{"Inserted": true, "Blair": true, "Draft": false, "Island": false, "Huxley": false} {
			if strings.Contains(received, text) != want {
				t.Errorf("was %q sent? Want %v", text, want)
			}
		}
		_, changed := pending(t, unchanged)
		equal(t, changed, false)

		u.write(`{"posts":{"1":null}}`)
		equal(t, next(u, w).Value, []post{{"0", "Inserted", nil}, post2})
	})
}

func TestCallsWaitForTheConnection(t *testing.T) {
	u := newUser(t)
	clock := u.write(`{"a":1}`)
	u.watchJSON(`{"a":1}`)
	u.cut()
	u.write(`{"a":2}`)
	equal(t, read[int](u, client.At("a"), client.NotBefore(0)), client.Result[int]{Value: 1, Clock: clock, Status: stale})

	// However soon it gives up, a write that was never sent has a known outcome.
	ctx, cancel := context.WithTimeout(u.ctx, time.Millisecond)
	defer cancel()
	if err := u.increment(ctx); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, client.ErrUnknownOutcome) {
		t.Errorf("got %v", err)
	}
	_, err := client.Read[int](ctx, u.Client, client.At("a"))
	fails(t, err, context.DeadlineExceeded, "") // the watch is not current

	written := inBackground(func() error { return u.increment(u.ctx) })
	u.mend()
	equal(t, read[int](u, client.At("a")).Value, 2)
	must(t, written())
	equal(t, u.fresh(`{"n":1}`), `{"n":1}`)
}

func TestUnansweredReadsAndWatchesAreSentAgain(t *testing.T) {
	u := newUser(t)
	u.write(`{"a":7}`)
	u.stall()
	var got client.Result[int]
	var w *client.Watcher[int]
	waits := []func() error{
		inBackground(func() (err error) { got, err = client.Read[int](u.ctx, u.Client, client.At("a")); return err }),
		inBackground(func() (err error) { w, err = client.Watch[int](u.ctx, u.Client, client.At("a")); return err }),
	}
	must(t, u.until(u.ctx, func() bool { return len(u.requests) == 2 }))
	u.cut()
	u.mend()
	must(t, errors.Join(waits[0](), waits[1]()))
	equal(t, got.Value, 7)
	equal(t, next(u, w).Value, 7)
}

func TestASilentServerIsGivenUp(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{Heartbeat: 100 * time.Millisecond})
	u := s.dial(wire.MessagePack)
	w := u.watchJSON(`{"a":1}`)
	u.update(func() { u.conn.deaf.Store(true) })
	u.write(`{"a":1}`)
	equal(t, string(next(u, w).Value), `{"a":1}`)
}

// backUp returns the function that takes the site back to its present state.
func (s *site) backUp() (restore func()) {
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
			s := newSite(t, server.Config{})
			s.write(`{"w":{"kept":1}}`)
			restore := s.backUp()
			s.write(`{"w":{"lost":1},"read":1}`)
			u := s.dial(wire.MessagePack)
			const form = `{"w":[{},1]}`
			w := u.watchJSON(form)
			u.readJSON(`{"read":1}`)

			u.cut()
			restore()
			for i := range writes {
				s.write(`{"w":{"new%d":1}}`, i)
			}
			u.mend()
			update := next(u, w)
			equal(t, update.Change.Reset, true)
			equal(t, string(update.Value), u.fresh(form))
			whole, err := update.Change.Graph.JSON(parse(t, form))
			must(t, err)
			equal(t, string(whole), u.fresh(form))
			equal(t, u.readJSON(`{"read":1,"w":{"lost":1}}`, client.NotBefore(0)), `{"read":null,"w":{"lost":null}}`)

			s.write(`{"w":{"kept":null}}`)
			update = next(u, w)
			equal(t, update.Change.Reset, false)
			equal(t, string(update.Value), u.fresh(form))
		})
	}
}

func TestAWatchTooLongToCarryItsTokenIsResetToo(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{Limits: server.Limits{MessageBytes: 250}})
	restore := s.backUp()
	long := strings.Repeat("k", 210)
	s.write(`{%q:1}`, long)
	u := s.dial(wire.MessagePack)
	w := u.watchJSON(fmt.Sprintf(`{%q:1}`, long))
	u.cut()
	restore()
	u.mend()
	equal(t, next(u, w).Change.Reset, true)
}

func TestAServerThatComesBackWithALowerLimit(t *testing.T) {
	u := newUser(t)
	long := strings.Repeat("k", 600)
	var fitting []*client.Watcher[int]
	for i := range 3 {
		fitting = append(fitting, watch[int](u, client.At(fmt.Sprint(i, long))))
		next(u, fitting[i])
	}
	tooLong := watch[int](u, client.At(long, long))
	next(u, tooLong)
	u.cut()
	written := inBackground(func() error {
		_, err := u.Write(u.ctx, graph.String(long+long), "a")
		return err
	})
	u.stop()
	u.config.Limits.MessageBytes = 1000
	u.start()
	u.mend()

	fails(t, written(), wire.TooLarge, "takes 1000")
	_, err := tooLong.Next(u.ctx)
	fails(t, err, wire.TooLarge, "takes 1000")
	for i, w := range fitting {
		u.write(`{"%d%s":7}`, i, long)
		equal(t, next(u, w).Value, 7)
	}
}

func TestAWriteAtEachStepOfStartingAWatchIsSeenOnce(t *testing.T) {
	u := newUser(t)
	const form = `{"rows":[{},1]}`
	var w *client.Watcher[json.RawMessage]
	u.write(`{"rows":{"1":"before the request"}}`)
	u.hold(wire.OpWatch)
	u.stall()
	started := inBackground(func() (err error) {
		w, err = client.Watch[json.RawMessage](u.ctx, u.Client, client.Query(parse(t, form)))
		return err
	})
	must(t, u.until(u.ctx, func() bool { return u.holding }))
	u.write(`{"rows":{"2":"before the server has it"}}`)
	u.hold("")
	u.write(`{"rows":{"3":"as the server answers"}}`)
	must(t, u.until(u.ctx, func() bool { return strings.Contains(string(u.received), "before the request") }))
	u.write(`{"rows":{"4":"before the answer arrives"}}`)
	u.mend()
	must(t, started())
	u.write(`{"rows":{"5":"before the first look"}}`)
	u.catchUp()
	u.shows(w, u.fresh(form), client.Current)
	_, received := u.traffic()
	equal(t, strings.Count(received, "before the")+strings.Count(received, "as the"), 5)
}

func TestAWatchDoesNotResumeFromARowThatIsNewerThanItsFields(t *testing.T) {
	u := newUser(t)
	u.write(`{"other":1}`)
	const form = `{"row":{"a":1}}`
	equal(t, u.readJSON(form), `{"row":null}`)
	u.write(`{"row":{"b":1}}`)
	u.readJSON(`{"row":{"b":1}}`)
	u.write(`{"row":null}`)
	// Nothing differs between the first read and now, but the cache has the row.
	u.watchJSON(form)
}

func TestALargeFrameComesInChunks(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, u user) {
		w := u.watchJSON(`{"large":1}`)
		long := strings.Repeat("€", 200_000) // a chunk may end inside a character
		u.write(`{"large":{"a":%q,"bb":%[1]q,"c":%[1]q,"d":%[1]q}}`, long)
		equal(t, string(next(u, w).Value), u.fresh(`{"large":1}`))
		_, received := u.traffic()
		equal(t, strings.Count(received, "chunks"), 1)
		u.write(`{"large":1}`)
		equal(t, string(next(u, w).Value), `{"large":1}`)
	})
}
