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
	u := newUser(t, client.WithCache(0))
	clock := u.write(library)
	watch[[]post](u, firstPosts(2)...)
	equal(t, read[[]post](u, firstPosts(1)...), client.Result[[]post]{Value: []post{post1}, Clock: clock})
	equal(t, read[string](u, client.At("users", "2", "name")).Value, "Huxley")
	equal(t, read[*post](u, client.At("posts", "1.5")).Value, nil) // known to be absent
	u.asked()
	equal(t, read[post](u, client.At("posts", "2"), client.NotBefore(clock)), client.Result[post]{Value: post2, Clock: clock})
	u.asked()
}

func TestOnlyTheUnknownPartIsAskedFor(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, u user) {
		u.write(library)
		watch[[]post](u, firstPosts(2)...)
		u.traffic()

		equal(t, u.readJSON(`{"users":{"1":{"name":1,"born":1}}}`), `{"users":{"1":{"name":"Orwell","born":1903}}}`)
		u.asked("users{1{born}}")

		equal(t, read[[]post](u, firstPosts(3)...).Value, []post{post1, post2, post3})
		reads, received := u.traffic()
		equal(t, reads, []string{"posts{[2<..]#1{author{name} title}}"})
		equal(t, strings.Contains(received, "Island"), false)
	})
}

func TestAPartialReadIsAllAtOneClock(t *testing.T) {
	u := newUser(t)
	u.write(`{"a":1,"b":1,"link":{"$link":["x"]},"x":{"p":1,"q":1},"y":{"p":2,"q":2}}`)
	u.watchJSON(`{"a":1,"link":{"p":1}}`)
	for write, form := range map[string]string{
		`{"a":2,"b":2}`:            `{"a":1,"b":1}`,
		`{"link":{"$link":["y"]}}`: `{"link":{"p":1,"q":1}}`,
	} {
		// The read starts from a cache that the write has not reached yet.
		u.traffic()
		u.stall()
		clock, q := u.write("%s", write), parse(t, form)
		var got client.Result[json.RawMessage]
		done := inBackground(func() (err error) {
			got, err = client.Read[json.RawMessage](u.ctx, u.Client, client.Query(q))
			return err
		})
		u.awaitRequest()
		u.mend()
		must(t, done())
		equal(t, string(got.Value), u.fresh(form))
		equal(t, got.Clock, clock)
	}
}

// What is left to ask for starts at the link's target, so it can be deeper than
// any query may be.
func TestAPartialReadBehindALongLink(t *testing.T) {
	u := newUser(t)
	long := key.Path(strings.Split(strings.Repeat("k", 100), ""))
	_, err := u.Write(u.ctx, map[string]any{"link": long})
	must(t, err)
	u.watchJSON(`{"link":1}`)
	equal(t, u.readJSON(`{"link":`+strings.Repeat(`{"k":`, 100)+"1"+strings.Repeat("}", 101)), `{"link":null}`)
}

func TestOnlyNotBeforeAcceptsOldData(t *testing.T) {
	u := newUser(t)
	type pair struct{ A, B int }
	first := u.write(`{"a":1,"b":1}`)
	read[int](u, client.At("a"))
	second := u.write(`{"a":2,"b":2}`)
	u.traffic()

	equal(t, read[int](u, client.At("a"), client.NotBefore(first)), client.Result[int]{Value: 1, Clock: first, Status: stale})
	u.asked()
	equal(t, read[pair](u, client.NotBefore(0)), client.Result[pair]{Value: pair{1, 2}, Clock: first, Status: stale})
	u.asked("b")
	equal(t, read[pair](u, client.NotBefore(second)), client.Result[pair]{Value: pair{2, 2}, Clock: second, Status: stale})
	u.asked("a")
	equal(t, read[pair](u).Value, pair{2, 2})
	u.asked("a b")
}

func TestEachPartOfAQueryHasItsOwnClock(t *testing.T) {
	u := newUser(t)
	u.write(`{"a":1,"b":1}`)
	u.readJSON(`{"a":1,"b":1}`)
	clock := u.write(`{"a":2,"b":2}`)
	q := query.Fields("a").Add(query.Fields("b").NotBefore(clock))
	equal(t, string(read[json.RawMessage](u, client.Query(q), client.NotBefore(0)).Value), `{"a":1,"b":2}`)
}

func TestNotBeforeWaitsForAWatchThatIsBehind(t *testing.T) {
	u := newUser(t)
	u.watchJSON(`{"a":1}`)
	u.traffic()
	u.stall()
	clock := u.write(`{"a":1}`)
	var got client.Result[int]
	done := inBackground(func() (err error) {
		got, err = client.Read[int](u.ctx, u.Client, client.At("a"), client.NotBefore(clock))
		return err
	})
	u.awaitRequest()
	u.mend()
	must(t, done())
	equal(t, got, client.Result[int]{Value: 1, Clock: clock})
}

func TestWhatAClosedWatchHeldIsOld(t *testing.T) {
	u := newUser(t)
	u.write(`{"a":1}`)
	u.watchJSON(`{"a":1}`).Close()
	u.write(`{"a":2}`)
	equal(t, u.readJSON(`{"a":1}`, client.NotBefore(0)), `{"a":1}`)
	equal(t, u.readJSON(`{"a":1}`), `{"a":2}`)
}

func TestTheCacheIsBounded(t *testing.T) {
	u := newUser(t, client.WithCache(20_000))
	for i := range int64(10) {
		_, err := u.Write(u.ctx, graph.String(strings.Repeat("x", 4000)), key.Int(i))
		must(t, err)
		read[string](u, client.At(key.Int(i)))
	}
	u.traffic()
	read[string](u, client.At(key.Int(9)), client.NotBefore(0))
	u.asked()
	read[string](u, client.At(key.Int(0)), client.NotBefore(0))
	u.asked(key.Quote(key.Int(0)))
}
