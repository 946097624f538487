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
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		tc.write(samplePosts)
		w := watch[[]post](tc, firstPosts(2)...)
		equal(t, next(tc, w).Value, []post{post1, post2})

		clock := tc.write(`{"users":{"1":{"name":"Blair","born":0}}}`)
		update := next(tc, w)
		equal(t, update.Value, []post{{"1", "1984", &author{"Blair"}}, post2})
		name := graph.Branch("users", clock, graph.Branch("1", clock, graph.Leaf("name", graph.String("Blair"), clock)))
		equal(t, update.Change.Graph.String(), graph.New(name).String())

		clock = tc.write(`{"posts":{"1":null}}`)
		change, err := w.NextChange(tc.ctx)
		must(t, err)
		equal(t, change.Clock, clock)
		equal(t, change.Graph.Lookup("posts", "1").Kind, graph.KindAbsent)
		equal(t, change.Graph.Lookup("posts", "2").Kind, graph.KindUnknown)
		equal(t, change.Graph.Lookup("posts", "3", "title").Value, graph.String("Burmese Days"))
		tc.expectReads() // The window was refilled without a round trip.
	})
}

func TestWindowsRefill(t *testing.T) {
	tc := newTestClient(t)
	for _, window := range []string{`"first":3`, `"last":3`, `"first":9`, `"last":9`} {
		for _, row := range "abcde" {
			tc.write(`{"w":{"a":1,"b":2,"c":3,"d":4,"e":5}}`)
			form := `{"w":[{` + window + `},1]}`
			w := tc.watchJSON(form)
			for _, value := range []string{"null", "7", "null"} {
				before := tc.readDirect(form)
				tc.write(`{"w":{"%c":%s}}`, row, value)
				tc.catchUp()
				update, changed := poll(t, w)
				equal(t, changed, tc.readDirect(form) != before)
				if changed {
					equal(t, string(update.Value), tc.readDirect(form))
				}
			}
			w.Close()
		}
	}
}

func TestAMovingLinkIsFollowed(t *testing.T) {
	tc := newTestClient(t)
	tc.write(samplePosts)
	at := client.At("posts", "1", "author")
	w := watch[*author](tc, at)
	other := tc.watchJSON(`{"n":1}`)
	next(tc, w)
	for i, id := range []string{"2", "1", "2", "1"} {
		// The target changes while the link points away from it.
		name := fmt.Sprint("name ", i)
		tc.write(`{"users":{%q:{"name":%q}}}`, id, name)
		tc.write(`{"posts":{"1":{"author":{"$link":["users",%q]}}}}`, id)
		equal(t, next(tc, w).Value, &author{name})
	}
	tc.write(`{"users":{"1":null}}`)
	equal(t, next(tc, w).Value, nil)

	tc.write(`{"n":1,"users":{"1":{"$link":["posts","1","author"]}}}`)
	_, err := w.Next(tc.ctx)
	expectError(t, err, wire.LinkCycle, "/posts/1/author")
	_, err = client.Read[author](tc.ctx, tc.Client, at)
	expectError(t, err, wire.LinkCycle, "/posts/1/author")
	_, err = client.Watch[author](tc.ctx, tc.Client, at)
	expectError(t, err, wire.LinkCycle, "/posts/1/author")
	equal(t, string(next(tc, other).Value), `{"n":1}`)
}

func TestWatchesShowWholeCommitsAtOneClock(t *testing.T) {
	tc := newTestClient(t)
	a := watch[int](tc, client.At("a"))
	watch[int](tc, client.At("b"))
	const last = 100
	written := inBackground(func() (err error) {
		for n := 1; n <= last && err == nil; n++ {
			_, err = tc.server.Write(tc.ctx, map[string]int{"a": n, "b": n})
		}
		return err
	})
	for n := 0; n < last; {
		n = next(tc, a).Value
		both := read[struct{ A, B int }](tc).Value
		equal(t, both.A, both.B)
	}
	must(t, written())
	tc.expectReads()
}

func TestASlowReaderGetsTheLatestResultAndOneBoundedChange(t *testing.T) {
	tc := newTestClient(t)
	const form = `{"w":[{"last":1},1]}`
	w := tc.watchJSON(form)
	const rows, rowBytes = 50, 10_000
	for i := range rows {
		_, err := tc.Write(tc.ctx, strings.Repeat("x", rowBytes), "w", fmt.Sprintf("%02d", i))
		must(t, err)
	}
	update := next(tc, w)
	equal(t, string(update.Value), tc.readDirect(form))
	if size := update.Change.Graph.Size(); size > rows*rowBytes/3 {
		t.Errorf("the change has piled up to %d bytes", size)
	}
	_, more := poll(t, w)
	equal(t, more, false)
}

func TestAStalledConnectionHoldsUpNobodyAndGetsNoBacklog(t *testing.T) {
	slow := newTestClient(t)
	quick := slow.dial(wire.MessagePack)
	behind, current := watch[[]byte](slow, client.At("v")), watch[[]byte](quick, client.At("v"))
	slow.stall()
	// This is far more than the kernel will buffer for the connection.
	const writes, valueBytes = 48, 64 << 10
	value := make([]byte, valueBytes)
	for value[0] < writes {
		value[0]++
		_, err := quick.Write(quick.ctx, value, "v")
		must(t, err)
		equal(t, next(quick, current).Value[0], value[0])
		quick.takeTraffic()
	}
	slow.heal()
	slow.catchUp()
	equal(t, next(slow, behind).Value[0], writes)
	if _, received := slow.takeTraffic(); len(received) > writes*valueBytes*2/3 {
		t.Errorf("the stalled client was sent %d of %d bytes", len(received), writes*valueBytes)
	}
}

func TestAResultThatDoesNotFitItsTypeDoesNotEndTheWatch(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"n":"seven"}`)
	w := watch[int](tc, client.At("n"))
	_, err := w.Next(tc.ctx)
	expectError(t, err, graph.ErrMismatch, "/n")
	tc.write(`{"n":7}`)
	equal(t, next(tc, w).Value, 7)
}

func TestAWatchEndsWithItsContextOrClose(t *testing.T) {
	tc := newTestClient(t)
	ctx, cancel := context.WithCancel(tc.ctx)
	cancelled, err := client.Watch[json.RawMessage](ctx, tc.Client, client.At("a"))
	must(t, err)
	next(tc, cancelled)
	cancel()
	_, err = cancelled.Next(tc.ctx)
	expectError(t, err, context.Canceled, "")

	closed := tc.watchJSON(`{"a":1}`)
	closed.Close()
	_, err = closed.Next(tc.ctx)
	expectError(t, err, client.ErrClosed, "")

	tc.catchUp()
	tc.write(`{"a":"unwanted"}`)
	tc.catchUp()
	_, received := tc.takeTraffic()
	equal(t, strings.Contains(received, "unwanted"), false)
}

func TestAWatchKeepsItsOwnPath(t *testing.T) {
	tc := newTestClient(t)
	tc.write(samplePosts)
	path := []string{"posts", "1"}
	w := watch[post](tc, client.At(path...))
	path[1] = "2"
	equal(t, next(tc, w).Value, post1)
}
