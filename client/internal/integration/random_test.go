package integration_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// dice makes writes and queries over so few keys that they keep meeting. Links
// lead from index to posts to users, so there are no cycles.
type dice struct{ *rand.Rand }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

func (d dice) key() string { return d.pick(`"a"`, `"b"`, `"c"`, `"d"`, `"e"`) }

func (d dice) write() string {
	n := fmt.Sprint(d.IntN(100))
	link := func(to string) string { return `{"$link":["` + to + `",` + d.key() + `]}` }
	rows := func(name string, values ...string) string {
		if d.IntN(25) == 0 {
			return `"` + name + `":null`
		}
		return `"` + name + `":{` + d.key() + `:` + d.pick(values...) + `}`
	}
	return "{" + rows("users", "null", n, `{"name":`+n+`}`, `{"age":`+n+`}`) + "," +
		rows("posts", "null", `{"title":`+n+`}`, `{"author":`+link("users")+`}`, `{"$replace":{"title":`+n+`,"author":`+link("users")+`}}`) + "," +
		rows("index", "null", link("posts"), link("posts")) + "}"
}

func (d dice) query() string {
	fields := d.pick(`1`, `{}`, `{"title":1}`, `{"author":1}`, `{"title":1,"author":{"name":1}}`, `{"author":{"name":1,"age":1}}`)
	window := d.pick(`{}`, `{"first":2}`, `{"last":2}`, `{"first":1,"after":`+d.key()+`}`, `{"last":3,"until":`+d.key()+`}`)
	rows := d.pick("["+window+","+fields+"]", "["+window+","+fields+"]", "{"+d.key()+":"+fields+"}")
	return d.pick(`{"index":`+rows+`}`, `{"posts":`+rows+`}`, `{"users":1,"x":{"$alias":["index"],"$query":`+rows+`}}`)
}

// A follower holds a watch's result twice: as it was given, and as built from
// the raw changes.
type follower struct {
	form    string
	watcher *client.Watcher[json.RawMessage]
	result  string
	rebuilt graph.Graph
}

func (f *follower) check(u user) {
	u.t.Helper()
	if update, changed := pending(u.t, f.watcher); changed {
		f.result = string(update.Value)
		f.rebuilt.Put(update.Change.Graph)
	}
	rebuilt, err := f.rebuilt.JSON(parse(u.t, f.form))
	if want := u.fresh(f.form); err != nil || f.result != want || string(rebuilt) != want {
		u.t.Fatalf("watching %s\n  result %s\n changes %s (%v)\n    want %s", f.form, f.result, rebuilt, err, want)
	}
}

func TestRandomHistoriesMatchFreshReads(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			d := dice{rand.New(rand.NewPCG(seed, 0))}
			u := newSite(t, server.Config{}).dial(wire.Codec(seed % 2))
			var followers [4]*follower
			for step := range 150 {
				if i := d.IntN(5 * len(followers)); i < len(followers) {
					if followers[i] != nil {
						followers[i].watcher.Close()
					}
					form := d.query()
					followers[i] = &follower{form: form, watcher: watch[json.RawMessage](u, client.Query(parse(t, form)))}
				}
				if step%60 == 59 {
					u.cut()
					for range 5 {
						u.write("%s", d.write())
					}
					u.mend()
				}
				clock := u.write("%s", d.write())
				u.catchUp()
				for _, f := range followers {
					if f != nil && d.IntN(3) > 0 { // or its changes pile up
						f.check(u)
					}
				}
				// Old data may be anything that was once true, but must be whole.
				u.readJSON(d.query(), client.NotBefore(0))
				for _, options := range [][]client.Option{nil, {client.NotBefore(clock)}} {
					form := d.query()
					if got, want := u.readJSON(form, options...), u.fresh(form); got != want {
						t.Fatalf("step %d: reading %s with %d options\n got %s\nwant %s", step, form, len(options), got, want)
					}
				}
			}
		})
	}
}
