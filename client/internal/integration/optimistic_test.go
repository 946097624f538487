package integration_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

var (
	unconfirmed = client.Status{Pending: true}
	offline     = client.Status{Stale: true, Pending: true}
)

// queue queues the JSON form of a write.
func (u user) queue(format string, args ...any) *client.Pending {
	u.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(u.t, err)
	p, err := u.Queue(w)
	must(u.t, err)
	return p
}

// shows checks the news that w has ready, without waiting for any.
func (u user) shows(w *client.Watcher[json.RawMessage], value string, status client.Status) {
	u.t.Helper()
	update, err := w.Next(ended())
	must(u.t, err)
	equal(u.t, fmt.Sprintf("%s, %v", update.Value, update.Status), fmt.Sprintf("%s, %v", value, status))
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func (s *site) shell(request string) string {
	s.t.Helper()
	var reply strings.Builder
	must(s.t, s.server.Shell(s.ctx, strings.NewReader(request), &reply))
	rest, ok := strings.CutPrefix(reply.String(), "ok")
	if !ok {
		s.t.Fatalf("%.80s: %s", request, rest)
	}
	return rest
}

func (u user) awaitState(holds func(client.State) bool) client.State {
	u.t.Helper()
	for state := range u.States(u.ctx) {
		if holds(state) {
			return state
		}
	}
	u.t.Fatalf("the state stays %+v", u.State())
	return client.State{}
}

func TestAWriteIsShownBeforeItsAnswer(t *testing.T) {
	const titles, firstTwo = `{"posts":[{},{"title":1}]}`, `{"posts":[{"first":2},{"title":1}]}`
	for name, c := range map[string]struct{ query, write, shown string }{
		"merge":     {`{"users":{"1":1}}`, `{"users":{"1":{"name":"Blair"}}}`, `{"users":{"1":{"born":1903,"name":"Blair"}}}`},
		"replace":   {`{"users":{"1":1}}`, `{"users":{"1":{"$replace":{"name":"Blair"}}}}`, `{"users":{"1":{"name":"Blair"}}}`},
		"delete":    {`{"users":{"1":{"name":1}}}`, `{"users":{"1":null}}`, `{"users":{"1":null}}`},
		"increment": {`{"users":{"1":{"age":1,"born":1}}}`, `{"users":{"1":{"age":{"$inc":46},"born":{"$inc":1}}}}`, `{"users":{"1":{"age":46,"born":1904}}}`},
		"behind a link": {
			`{"posts":{"1":{"author":{"name":1}}}}`, `{"users":{"1":{"name":"Blair"}}}`, `{"posts":{"1":{"author":{"name":"Blair"}}}}`,
		},
		"a link to what another watch holds": {
			`{"posts":{"1":{"author":{"name":1}}}}`, `{"posts":{"1":{"author":{"$link":["users","2"]}}}}`, `{"posts":{"1":{"author":{"name":"Huxley"}}}}`,
		},
		"a row that pushes another out": {
			firstTwo, `{"posts":{"0":{"title":"Draft"}}}`, `{"posts":[{"$key":"0","title":"Draft"},{"$key":"1","title":"1984"}]}`,
		},
		"a row that moves up from another watch": {
			firstTwo, `{"posts":{"1":null}}`, `{"posts":[{"$key":"2","title":"Island"},{"$key":"3","title":"Burmese Days"}]}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			u := newUser(t)
			u.write(library)
			u.watchJSON(titles)
			u.watchJSON(`{"users":{"2":{"name":1}}}`)
			w := u.watchJSON(c.query)
			u.stall()
			u.queue("%s", c.write)
			u.shows(w, c.shown, unconfirmed)
			r := read[json.RawMessage](u, client.Query(parse(t, c.query)))
			equal(t, string(r.Value), c.shown)
			equal(t, r.Status, unconfirmed)

			u.mend()
			must(t, u.Flush(u.ctx))
			u.shows(w, u.fresh(c.query), client.Current)
			equal(t, u.fresh(c.query), c.shown)
		})
	}
}

func TestWhatAPendingWriteNeedsIsAbsentUntilItIsKnown(t *testing.T) {
	u := newUser(t)
	u.write(library)
	window, unrelated := u.watchJSON(`{"posts":[{"first":2},{"author":{"name":1}}]}`), u.watchJSON(`{"other":1}`)
	u.stall()
	u.queue(`{"posts":{"1":null,"2":{"author":{"$link":["users","3"]}}},"users":{"3":{"born":1}}}`)
	u.shows(window, `{"posts":[{"$key":"2","author":{"name":null}}]}`, unconfirmed)
	_, err := unrelated.Next(ended())
	fails(t, err, context.Canceled, "")
	u.mend()
	must(t, u.Flush(u.ctx))
	u.shows(window, `{"posts":[{"$key":"2","author":{"name":null}},{"$key":"3","author":{"name":"Orwell"}}]}`, client.Current)
}

func TestAPredictionFollowsTheWatchesThatItDrawsOn(t *testing.T) {
	u := newUser(t)
	u.write(library)
	w, target := u.watchJSON(`{"posts":{"1":{"author":{"name":1}}}}`), u.watchJSON(`{"users":{"2":{"name":1}}}`)
	u.shell("set (access=read-only)")
	u.queue(`{"posts":{"1":{"author":{"$link":["users","2"]}}}}`)
	u.shows(w, `{"posts":{"1":{"author":{"name":"Huxley"}}}}`, unconfirmed)
	target.Close()
	u.shows(w, `{"posts":{"1":{"author":null}}}`, unconfirmed)
	u.watchJSON(`{"users":{"2":{"name":1}}}`)
	u.shows(w, `{"posts":{"1":{"author":{"name":"Huxley"}}}}`, unconfirmed)
	u.shell("set (access=read-write)")
	must(t, u.Flush(u.ctx))
}

func TestAWriteIsNotShownTwiceWhileItsAnswerIsOnItsWay(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, u user) {
		w, witness := u.watchJSON(`{"n":1}`), u.dial(wire.MessagePack)
		committed := witness.watchJSON(`{"n":1}`)
		u.stall()
		p := u.queue(`{"n":{"$inc":1}}`)
		next(witness, committed)
		u.cut()
		u.shows(w, `{"n":1}`, offline)

		// The first frame of the new connection has the effect, and no answer.
		u.hold(wire.OpWrite)
		u.mend()
		update := next(u, w)
		equal(t, string(update.Value), `{"n":1}`)
		equal(t, update.Status, client.Current)
		equal(t, u.readJSON(`{"n":1}`), `{"n":1}`)
		equal(t, u.State().Pending, 1)

		u.hold("")
		clock, err := p.Wait(u.ctx)
		must(t, err)
		equal(t, clock, update.Clock)
	})
}

func TestAStaleWatchKeepsAWriteThatIsAnsweredBeforeTheWatchIs(t *testing.T) {
	u := newUser(t)
	u.write(`{"n":5}`)
	u.readJSON(`{"n":1}`)
	u.cut()
	u.hold(wire.OpHello)
	u.mend()
	must(t, u.until(u.ctx, func() bool { return u.holding }))
	w := u.watchJSON(`{"n":1}`)
	p := u.queue(`{"n":{"$inc":1}}`)
	u.shows(w, `{"n":6}`, offline)
	u.hold(wire.OpWatch)
	_, err := p.Wait(u.ctx)
	must(t, err)
	if update, err := w.Next(ended()); !errors.Is(err, context.Canceled) {
		t.Fatalf("the watch went on to %s, %v", update.Value, err)
	}
	u.hold("")
	equal(t, string(next(u, w).Value), `{"n":6}`)
}

func TestARefusedWriteIsRolledBackWithItsReason(t *testing.T) {
	type report struct {
		write graph.Write
		err   error
	}
	reports := make(chan report, 2)
	u := newUser(t, client.OnRefusal(func(w graph.Write, err error) { reports <- report{w, err} }))
	clock := u.write(`{"n":0,"seat":"free"}`)
	w := u.watchJSON(`{"n":1,"seat":1}`)
	u.cut()
	u.write(`{"seat":"Grace"}`)
	late := graph.Set(graph.String("Ada")).If(clock).At("seat")
	p, err := u.Queue(late)
	must(t, err)
	u.queue(`{"n":{"$inc":1}}`)
	u.shows(w, `{"n":1,"seat":"Ada"}`, offline)

	u.mend()
	must(t, u.Flush(u.ctx))
	u.shows(w, `{"n":1,"seat":"Grace"}`, client.Current)
	_, err = p.Wait(ended())
	fails(t, err, wire.Conflict, "/seat has changed")
	_, awaited := u.Write(u.ctx, late)
	fails(t, awaited, wire.Conflict, "/seat has changed")
	must(t, u.Close())
	equal(t, len(reports), 1)
	equal(t, <-reports, report{late, err})
}

func TestTheQueueKeepsItsOwnCopyOfAWrite(t *testing.T) {
	u := newUser(t)
	u.cut()
	children := map[string]graph.Write{"a": graph.Set(graph.Int(1))}
	_, err := u.Queue(graph.Merge(children))
	must(t, err)
	children["a"] = graph.Set(graph.Int(2))
	u.mend()
	must(t, u.Flush(u.ctx))
	equal(t, u.fresh(`{"a":1}`), `{"a":1}`)
}
