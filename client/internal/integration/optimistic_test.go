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
	pending      = client.Status{Pending: true}
	stalePending = client.Status{Stale: true, Pending: true}
)

// queue queues the JSON form of a write.
func (tc testClient) queue(format string, args ...any) *client.Pending {
	tc.t.Helper()
	w, err := graph.ParseWrite(fmt.Appendf(nil, format, args...))
	must(tc.t, err)
	p, err := tc.Queue(w)
	must(tc.t, err)
	return p
}

// expectUpdate checks the update that w has ready. It does not wait for one.
func (tc testClient) expectUpdate(w *client.Watcher[json.RawMessage], value string, status client.Status) {
	tc.t.Helper()
	update, err := w.Next(cancelledContext())
	must(tc.t, err)
	equal(tc.t, fmt.Sprintf("%s, %v", update.Value, update.Status), fmt.Sprintf("%s, %v", value, status))
}

// cancelledContext makes a call return what it has ready, without waiting.
func cancelledContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// shell runs a request of the text protocol, and returns the reply after its "ok".
func (s *testServer) shell(request string) string {
	s.t.Helper()
	var reply strings.Builder
	must(s.t, s.server.Shell(s.ctx, strings.NewReader(request), &reply))
	rest, ok := strings.CutPrefix(reply.String(), "ok")
	if !ok {
		s.t.Fatalf("%.80s: %s", request, rest)
	}
	return rest
}

func (tc testClient) awaitState(holds func(client.State) bool) client.State {
	tc.t.Helper()
	for state := range tc.States(tc.ctx) {
		if holds(state) {
			return state
		}
	}
	tc.t.Fatalf("the state stays %+v", tc.State())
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
			tc := newTestClient(t)
			tc.write(samplePosts)
			tc.watchJSON(titles)
			tc.watchJSON(`{"users":{"2":{"name":1}}}`)
			w := tc.watchJSON(c.query)
			tc.stall()
			tc.queue("%s", c.write)
			tc.expectUpdate(w, c.shown, pending)
			r := read[json.RawMessage](tc, client.Query(parse(t, c.query)))
			equal(t, string(r.Value), c.shown)
			equal(t, r.Status, pending)

			tc.heal()
			must(t, tc.Flush(tc.ctx))
			tc.expectUpdate(w, tc.readDirect(c.query), client.Current)
			equal(t, tc.readDirect(c.query), c.shown)
		})
	}
}

func TestWhatAPendingWriteNeedsIsAbsentUntilItIsKnown(t *testing.T) {
	tc := newTestClient(t)
	tc.write(samplePosts)
	window, unrelated := tc.watchJSON(`{"posts":[{"first":2},{"author":{"name":1}}]}`), tc.watchJSON(`{"other":1}`)
	tc.stall()
	tc.queue(`{"posts":{"1":null,"2":{"author":{"$link":["users","3"]}}},"users":{"3":{"born":1}}}`)
	tc.expectUpdate(window, `{"posts":[{"$key":"2","author":{"name":null}}]}`, pending)
	_, err := unrelated.Next(cancelledContext())
	expectError(t, err, context.Canceled, "")
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	tc.expectUpdate(window, `{"posts":[{"$key":"2","author":{"name":null}},{"$key":"3","author":{"name":"Orwell"}}]}`, client.Current)
}

func TestAPredictionFollowsTheWatchesThatItDrawsOn(t *testing.T) {
	tc := newTestClient(t)
	tc.write(samplePosts)
	w, target := tc.watchJSON(`{"posts":{"1":{"author":{"name":1}}}}`), tc.watchJSON(`{"users":{"2":{"name":1}}}`)
	tc.shell("set (access=read-only)")
	tc.queue(`{"posts":{"1":{"author":{"$link":["users","2"]}}}}`)
	tc.expectUpdate(w, `{"posts":{"1":{"author":{"name":"Huxley"}}}}`, pending)
	target.Close()
	tc.expectUpdate(w, `{"posts":{"1":{"author":null}}}`, pending)
	tc.watchJSON(`{"users":{"2":{"name":1}}}`)
	tc.expectUpdate(w, `{"posts":{"1":{"author":{"name":"Huxley"}}}}`, pending)
	tc.shell("set (access=read-write)")
	must(t, tc.Flush(tc.ctx))
}

func TestAWriteIsNotShownTwiceWhileItsAnswerIsOnItsWay(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		w := tc.watchJSON(`{"n":1}`)
		witness := tc.dial(wire.MessagePack)
		committed := witness.watchJSON(`{"n":1}`)
		tc.stall()
		p := tc.queue(`{"n":{"$inc":1}}`)
		next(witness, committed)
		tc.cut()
		tc.expectUpdate(w, `{"n":1}`, stalePending)

		// The first frame of the new connection has the effect, and no answer.
		tc.hold(wire.OpWrite)
		tc.heal()
		update := next(tc, w)
		equal(t, string(update.Value), `{"n":1}`)
		equal(t, update.Status, client.Current)
		equal(t, tc.readJSON(`{"n":1}`), `{"n":1}`)
		equal(t, tc.State().Pending, 1)

		tc.hold("")
		clock, err := p.Wait(tc.ctx)
		must(t, err)
		equal(t, clock, update.Clock)
	})
}

func TestAStaleWatchKeepsAWriteThatIsAnsweredBeforeTheWatchIs(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"n":5}`)
	tc.readJSON(`{"n":1}`)
	tc.cut()
	tc.hold(wire.OpHello)
	tc.heal()
	must(t, tc.waitUntil(tc.ctx, func() bool { return tc.holding }))
	w := tc.watchJSON(`{"n":1}`)
	p := tc.queue(`{"n":{"$inc":1}}`)
	tc.expectUpdate(w, `{"n":6}`, stalePending)
	tc.hold(wire.OpWatch)
	_, err := p.Wait(tc.ctx)
	must(t, err)
	if update, err := w.Next(cancelledContext()); !errors.Is(err, context.Canceled) {
		t.Fatalf("the watch went on to %s, %v", update.Value, err)
	}
	tc.hold("")
	equal(t, string(next(tc, w).Value), `{"n":6}`)
}

func TestARefusedWriteIsRolledBackWithItsReason(t *testing.T) {
	type report struct {
		write graph.Write
		err   error
	}
	reports := make(chan report, 2)
	tc := newTestClient(t, client.OnRefusal(func(w graph.Write, err error) { reports <- report{w, err} }))
	clock := tc.write(`{"n":0,"seat":"free"}`)
	w := tc.watchJSON(`{"n":1,"seat":1}`)
	tc.cut()
	tc.write(`{"seat":"Grace"}`)
	late := graph.Set(graph.String("Ada")).If(clock).At("seat")
	p, err := tc.Queue(late)
	must(t, err)
	tc.queue(`{"n":{"$inc":1}}`)
	tc.expectUpdate(w, `{"n":1,"seat":"Ada"}`, stalePending)

	tc.heal()
	must(t, tc.Flush(tc.ctx))
	tc.expectUpdate(w, `{"n":1,"seat":"Grace"}`, client.Current)
	_, err = p.Wait(cancelledContext())
	expectError(t, err, wire.Conflict, "/seat has changed")
	_, awaited := tc.Write(tc.ctx, late)
	expectError(t, awaited, wire.Conflict, "/seat has changed")
	must(t, tc.Close())
	equal(t, len(reports), 1)
	equal(t, <-reports, report{late, err})
}

func TestTheQueueKeepsItsOwnCopyOfAWrite(t *testing.T) {
	tc := newTestClient(t)
	tc.cut()
	children := map[string]graph.Write{"a": graph.Set(graph.Int(1))}
	_, err := tc.Queue(graph.Merge(children))
	must(t, err)
	children["a"] = graph.Set(graph.Int(2))
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	equal(t, tc.readDirect(`{"a":1}`), `{"a":1}`)
}
