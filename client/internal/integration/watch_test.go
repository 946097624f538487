package integration_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestAWatchGivesWholeResultsAndRawChanges(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, u user) {
		u.write(library)
		w := watch[[]post](u, firstPosts(2)...)
		equal(t, next(u, w).Value, []post{post1, post2})

		clock := u.write(`{"users":{"1":{"name":"Blair","born":0}}}`)
		update := next(u, w)
		equal(t, update.Value, []post{{"1", "1984", &author{"Blair"}}, post2})
		name := graph.Branch("users", clock, graph.Branch("1", clock, graph.Leaf("name", graph.String("Blair"), clock)))
		equal(t, update.Change.Graph.String(), graph.New(name).String())

		clock = u.write(`{"posts":{"1":null}}`)
		change, err := w.NextChange(u.ctx)
		must(t, err)
		equal(t, change.Clock, clock)
		equal(t, change.Graph.Lookup("posts", "1").Kind, graph.KindAbsent)
		equal(t, change.Graph.Lookup("posts", "2").Kind, graph.KindUnknown)
		equal(t, change.Graph.Lookup("posts", "3", "title").Value, graph.String("Burmese Days"))
		u.asked() // the window refilled without a round trip
	})
}

func TestWindowsRefill(t *testing.T) {
	u := newUser(t)
	for _, window := range []string{`"first":3`, `"last":3`, `"first":9`, `"last":9`} {
		for _, row := range "abcde" {
			u.write(`{"w":{"a":1,"b":2,"c":3,"d":4,"e":5}}`)
			form := `{"w":[{` + window + `},1]}`
			w := u.watchJSON(form)
			for _, value := range []string{"null", "7", "null"} {
				before := u.fresh(form)
				u.write(`{"w":{"%c":%s}}`, row, value)
				u.catchUp()
				update, changed := pending(t, w)
				equal(t, changed, u.fresh(form) != before)
				if changed {
					equal(t, string(update.Value), u.fresh(form))
				}
			}
			w.Close()
		}
	}
}

func TestAMovingLinkIsFollowed(t *testing.T) {
	u := newUser(t)
	u.write(library)
	at := client.At("posts", "1", "author")
	w, other := watch[*author](u, at), u.watchJSON(`{"n":1}`)
	next(u, w)
	for i, id := range []string{"2", "1", "2", "1"} {
		// The target changes while the link points away from it.
		name := fmt.Sprint("name ", i)
		u.write(`{"users":{%q:{"name":%q}}}`, id, name)
		u.write(`{"posts":{"1":{"author":{"$link":["users",%q]}}}}`, id)
		equal(t, next(u, w).Value, &author{name})
	}
	u.write(`{"users":{"1":null}}`)
	equal(t, next(u, w).Value, nil)

	u.write(`{"n":1,"users":{"1":{"$link":["posts","1","author"]}}}`)
	_, err := w.Next(u.ctx)
	fails(t, err, wire.LinkCycle, "/posts/1/author")
	_, err = client.Read[author](u.ctx, u.Client, at)
	fails(t, err, wire.LinkCycle, "/posts/1/author")
	_, err = client.Watch[author](u.ctx, u.Client, at)
	fails(t, err, wire.LinkCycle, "/posts/1/author")
	equal(t, string(next(u, other).Value), `{"n":1}`)
}

func TestWatchesShowWholeCommitsAtOneClock(t *testing.T) {
	u := newUser(t)
	a := watch[int](u, client.At("a"))
	watch[int](u, client.At("b"))
	const last = 100
	written := inBackground(func() (err error) {
		for n := 1; n <= last && err == nil; n++ {
			_, err = u.server.Write(u.ctx, map[string]int{"a": n, "b": n})
		}
		return err
	})
	for n := 0; n < last; {
		n = next(u, a).Value
		both := read[struct{ A, B int }](u).Value
		equal(t, both.A, both.B)
	}
	must(t, written())
	u.asked()
}

func TestASlowReaderGetsTheLatestResultAndOneBoundedChange(t *testing.T) {
	u := newUser(t)
	const form = `{"w":[{"last":1},1]}`
	w := u.watchJSON(form)
	const rows, rowBytes = 50, 10_000
	for i := range rows {
		_, err := u.Write(u.ctx, strings.Repeat("x", rowBytes), "w", fmt.Sprintf("%02d", i))
		must(t, err)
	}
	update := next(u, w)
	equal(t, string(update.Value), u.fresh(form))
	if size := update.Change.Graph.Size(); size > rows*rowBytes/3 {
		t.Errorf("the change has piled up to %d bytes", size)
	}
	_, more := pending(t, w)
	equal(t, more, false)
}

func TestAStalledConnectionHoldsUpNobodyAndGetsNoBacklog(t *testing.T) {
	slow := newUser(t)
	quick := slow.dial(wire.MessagePack)
	behind, current := watch[[]byte](slow, client.At("v")), watch[[]byte](quick, client.At("v"))
	slow.stall()
	// Far more than the kernel will buffer for the link.
	const writes, valueBytes = 48, 64 << 10
	value := make([]byte, valueBytes)
	for value[0] < writes {
		value[0]++
		_, err := quick.Write(quick.ctx, value, "v")
		must(t, err)
		equal(t, next(quick, current).Value[0], value[0])
		quick.traffic()
	}
	slow.mend()
	slow.catchUp()
	equal(t, next(slow, behind).Value[0], writes)
	if _, received := slow.traffic(); len(received) > writes*valueBytes*2/3 {
		t.Errorf("the stalled client was sent %d of %d bytes", len(received), writes*valueBytes)
	}
}

func TestAResultThatDoesNotFitItsTypeDoesNotEndTheWatch(t *testing.T) {
	u := newUser(t)
	u.write(`{"n":"seven"}`)
	w := watch[int](u, client.At("n"))
	_, err := w.Next(u.ctx)
	fails(t, err, graph.ErrMismatch, "/n")
	u.write(`{"n":7}`)
	equal(t, next(u, w).Value, 7)
}

func TestAWatchEndsWithItsContextOrClose(t *testing.T) {
	u := newUser(t)
	ctx, cancel := context.WithCancel(u.ctx)
	cancelled, err := client.Watch[json.RawMessage](ctx, u.Client, client.At("a"))
	must(t, err)
	next(u, cancelled)
	cancel()
	_, err = cancelled.Next(u.ctx)
	fails(t, err, context.Canceled, "")

	closed := u.watchJSON(`{"a":1}`)
	closed.Close()
	_, err = closed.Next(u.ctx)
	fails(t, err, client.ErrClosed, "")

	u.catchUp()
	u.write(`{"a":"unwanted"}`)
	u.catchUp()
	_, received := u.traffic()
	equal(t, strings.Contains(received, "unwanted"), false)
}

func TestAWatchKeepsItsOwnPath(t *testing.T) {
	u := newUser(t)
	u.write(library)
	path := []string{"posts", "1"}
	w := watch[post](u, client.At(path...))
	path[1] = "2"
	equal(t, next(u, w).Value, post1)
}
