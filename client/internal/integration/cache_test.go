package integration_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

var stale = client.Status{Stale: true}

func firstPosts(n int) []client.Option {
	return []client.Option{client.At("posts"), client.Rows(query.First(n))}
}

func TestWhatAWatchCoversCostsNoRoundTrip(t *testing.T) {
	tc := newTestClient(t, client.WithCache(0))
	clock := tc.write(samplePosts)
	watch[[]post](tc, firstPosts(2)...)
	equal(t, read[[]post](tc, firstPosts(1)...), client.Result[[]post]{Value: []post{post1}, Clock: clock})
	equal(t, read[string](tc, client.At("users", "2", "name")).Value, "Huxley")
	equal(t, read[*post](tc, client.At("posts", "1.5")).Value, nil) // The watch shows that this row is absent.
	tc.expectReads()
	equal(t, read[post](tc, client.At("posts", "2"), client.NotBefore(clock)), client.Result[post]{Value: post2, Clock: clock})
	tc.expectReads()
}

func TestOnlyTheUnknownPartIsAskedFor(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		tc.write(samplePosts)
		watch[[]post](tc, firstPosts(2)...)
		tc.takeTraffic()

		equal(t, tc.readJSON(`{"users":{"1":{"name":1,"born":1}}}`), `{"users":{"1":{"name":"Orwell","born":1903}}}`)
		tc.expectReads("users{1{born}}")

		equal(t, read[[]post](tc, firstPosts(3)...).Value, []post{post1, post2, post3})
		reads, received := tc.takeTraffic()
		equal(t, reads, []string{"posts{[2<..]#1{author{name} title}}"})
		equal(t, strings.Contains(received, "Island"), false)
	})
}

func TestAPartialReadIsAllAtOneClock(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"a":1,"b":1,"link":{"$link":["x"]},"x":{"p":1,"q":1},"y":{"p":2,"q":2}}`)
	tc.watchJSON(`{"a":1,"link":{"p":1}}`)
	for write, form := range map[string]string{
		`{"a":2,"b":2}`:            `{"a":1,"b":1}`,
		`{"link":{"$link":["y"]}}`: `{"link":{"p":1,"q":1}}`,
	} {
		// The read starts from a cache that the write has not reached yet.
		tc.takeTraffic()
		tc.stall()
		clock := tc.write("%s", write)
		q := parse(t, form)
		var got client.Result[json.RawMessage]
		done := inBackground(func() (err error) {
			got, err = client.Read[json.RawMessage](tc.ctx, tc.Client, client.Query(q))
			return err
		})
		tc.awaitRequest()
		tc.heal()
		must(t, done())
		equal(t, string(got.Value), tc.readDirect(form))
		equal(t, got.Clock, clock)
	}
}

// The query for the missing part starts at the link's target, so it can be deeper than
// the limit for queries.
func TestAPartialReadBehindALongLink(t *testing.T) {
	tc := newTestClient(t)
	long := key.Path(strings.Split(strings.Repeat("k", 100), ""))
	_, err := tc.Write(tc.ctx, map[string]any{"link": long})
	must(t, err)
	tc.watchJSON(`{"link":1}`)
	equal(t, tc.readJSON(`{"link":`+strings.Repeat(`{"k":`, 100)+"1"+strings.Repeat("}", 101)), `{"link":null}`)
}

func TestOnlyNotBeforeAcceptsOldData(t *testing.T) {
	tc := newTestClient(t)
	type pair struct{ A, B int }
	first := tc.write(`{"a":1,"b":1}`)
	read[int](tc, client.At("a"))
	second := tc.write(`{"a":2,"b":2}`)
	tc.takeTraffic()

	equal(t, read[int](tc, client.At("a"), client.NotBefore(first)), client.Result[int]{Value: 1, Clock: first, Status: stale})
	tc.expectReads()
	equal(t, read[pair](tc, client.NotBefore(0)), client.Result[pair]{Value: pair{1, 2}, Clock: first, Status: stale})
	tc.expectReads("b")
	equal(t, read[pair](tc, client.NotBefore(second)), client.Result[pair]{Value: pair{2, 2}, Clock: second, Status: stale})
	tc.expectReads("a")
	equal(t, read[pair](tc).Value, pair{2, 2})
	tc.expectReads("a b")
}

func TestEachPartOfAQueryHasItsOwnClock(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"a":1,"b":1}`)
	tc.readJSON(`{"a":1,"b":1}`)
	clock := tc.write(`{"a":2,"b":2}`)
	q := query.Fields("a").Add(query.Fields("b").NotBefore(clock))
	equal(t, string(read[json.RawMessage](tc, client.Query(q), client.NotBefore(0)).Value), `{"a":1,"b":2}`)
}

func TestNotBeforeWaitsForAWatchThatIsBehind(t *testing.T) {
	tc := newTestClient(t)
	tc.watchJSON(`{"a":1}`)
	tc.takeTraffic()
	tc.stall()
	clock := tc.write(`{"a":1}`)
	var got client.Result[int]
	done := inBackground(func() (err error) {
		got, err = client.Read[int](tc.ctx, tc.Client, client.At("a"), client.NotBefore(clock))
		return err
	})
	tc.awaitRequest()
	tc.heal()
	must(t, done())
	equal(t, got, client.Result[int]{Value: 1, Clock: clock})
}

func TestWhatAClosedWatchHeldIsOld(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"a":1}`)
	tc.watchJSON(`{"a":1}`).Close()
	tc.write(`{"a":2}`)
	equal(t, tc.readJSON(`{"a":1}`, client.NotBefore(0)), `{"a":1}`)
	equal(t, tc.readJSON(`{"a":1}`), `{"a":2}`)
}

func TestTheCacheIsBounded(t *testing.T) {
	tc := newTestClient(t, client.WithCache(20_000))
	for i := range int64(10) {
		_, err := tc.Write(tc.ctx, graph.String(strings.Repeat("x", 4000)), key.Int(i))
		must(t, err)
		read[string](tc, client.At(key.Int(i)))
	}
	tc.takeTraffic()
	read[string](tc, client.At(key.Int(9)), client.NotBefore(0))
	tc.expectReads()
	read[string](tc, client.At(key.Int(0)), client.NotBefore(0))
	tc.expectReads(key.Quote(key.Int(0)))
}
