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

// A generator makes random writes and queries, over so few keys that they often overlap.
// Links lead from index to posts to users, so there are no cycles.
type generator struct{ *rand.Rand }

func (gen generator) pick(choices ...string) string { return choices[gen.IntN(len(choices))] }

func (gen generator) key() string { return gen.pick(`"a"`, `"b"`, `"c"`, `"d"`, `"e"`) }

func (gen generator) write() string {
	n := fmt.Sprint(gen.IntN(100))
	linkTo := func(to string) string { return `{"$link":["` + to + `",` + gen.key() + `]}` }
	rows := func(name string, values ...string) string {
		if gen.IntN(25) == 0 {
			return `"` + name + `":null`
		}
		return `"` + name + `":{` + gen.key() + `:` + gen.pick(values...) + `}`
	}
	return "{" + rows("users", "null", n, `{"name":`+n+`}`, `{"age":`+n+`}`) + "," +
		rows("posts", "null", `{"title":`+n+`}`, `{"author":`+linkTo("users")+`}`, `{"$replace":{"title":`+n+`,"author":`+linkTo("users")+`}}`) + "," +
		rows("index", "null", linkTo("posts"), linkTo("posts")) + "}"
}

func (gen generator) query() string {
	fields := gen.pick(`1`, `{}`, `{"title":1}`, `{"author":1}`, `{"title":1,"author":{"name":1}}`, `{"author":{"name":1,"age":1}}`)
	window := gen.pick(`{}`, `{"first":2}`, `{"last":2}`, `{"first":1,"after":`+gen.key()+`}`, `{"last":3,"until":`+gen.key()+`}`)
	rows := gen.pick("["+window+","+fields+"]", "["+window+","+fields+"]", "{"+gen.key()+":"+fields+"}")
	return gen.pick(`{"index":`+rows+`}`, `{"posts":`+rows+`}`, `{"users":1,"x":{"$alias":["index"],"$query":`+rows+`}}`)
}

// A checkedWatch holds a watch's result twice: as Next returned it, and as built from
// the raw changes.
type checkedWatch struct {
	form    string
	watcher *client.Watcher[json.RawMessage]
	result  string
	rebuilt graph.Graph
}

func (w *checkedWatch) check(tc testClient) {
	tc.t.Helper()
	if update, changed := poll(tc.t, w.watcher); changed {
		w.result = string(update.Value)
		w.rebuilt.Put(update.Change.Graph)
	}
	rebuilt, err := w.rebuilt.JSON(parse(tc.t, w.form))
	if want := tc.readDirect(w.form); err != nil || w.result != want || string(rebuilt) != want {
		tc.t.Fatalf("watching %s\n  result %s\n changes %s (%v)\n    want %s", w.form, w.result, rebuilt, err, want)
	}
}

func TestRandomHistoriesMatchFreshReads(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			gen := generator{rand.New(rand.NewPCG(seed, 0))}
			tc := newTestServer(t, server.Config{}).dial(wire.Codec(seed % 2))
			var watches [4]*checkedWatch
			for step := range 150 {
				if i := gen.IntN(5 * len(watches)); i < len(watches) {
					if watches[i] != nil {
						watches[i].watcher.Close()
					}
					form := gen.query()
					watches[i] = &checkedWatch{form: form, watcher: watch[json.RawMessage](tc, client.Query(parse(t, form)))}
				}
				if step%60 == 59 {
					tc.cut()
					for range 5 {
						tc.write("%s", gen.write())
					}
					tc.heal()
				}
				clock := tc.write("%s", gen.write())
				tc.catchUp()
				for _, w := range watches {
					if w != nil && gen.IntN(3) > 0 { // A watch that is skipped accumulates changes.
						w.check(tc)
					}
				}
				// Old data may be anything that was once true, but must be whole.
				tc.readJSON(gen.query(), client.NotBefore(0))
				for _, options := range [][]client.Option{nil, {client.NotBefore(clock)}} {
					form := gen.query()
					if got, want := tc.readJSON(form, options...), tc.readDirect(form); got != want {
						t.Fatalf("step %d: reading %s with %d options\n got %s\nwant %s", step, form, len(options), got, want)
					}
				}
			}
		})
	}
}
