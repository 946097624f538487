package tree_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
)

// declare returns once the indexes are complete.
func (f fixture) declare(indexes ...tree.Index) {
	f.t.Helper()
	f.must(f.Declare(f.t.Context(), indexes))
	for _, i := range indexes {
		name, _, _ := strings.Cut(i.Path, "/")
		f.awaitIndex(name)
	}
}

func (f fixture) awaitIndex(name string) {
	for view := f.Latest(); f.get(view, query.Query{{Key: name, Exists: true}}).Lookup(name).Kind != graph.KindBranch; view = f.Latest() {
		<-view.Superseded()
	}
}

func (f fixture) get(view *cache.View, q query.Query) *graph.Graph {
	f.t.Helper()
	found, err := view.Read(f.t.Context(), nil, q)
	f.must(err)
	return found
}

func (f fixture) everything(clock graph.Clock) *graph.Graph {
	return f.get(f.Past(clock, math.MaxInt), query.All().Of())
}

// links returns the targets under an index by path. An empty group has one too, to be noticed.
func links(g *graph.Graph, path key.Path) map[string]string {
	found := map[string]string{}
	for n := range g.Rows(key.Min, key.Max, 0, false) {
		inner := links(n.Children, path.Child(n.Key))
		maps.Copy(found, inner)
		if len(inner) == 0 {
			found[path.Child(n.Key).String()] = n.Value.String()
		}
	}
	return found
}

// A modelIndex has the paths of the links to the row id of a list, worked out directly.
type modelIndex struct {
	tree.Index
	entries func(list, id string, n, owner, text graph.Value) []key.Path
}

func onlyIf(condition bool, path ...string) []key.Path {
	if !condition {
		return nil
	}
	return []key.Path{path}
}

var modelIndexes = []modelIndex{
	{tree.Index{Path: "i", Source: "lists/a/rows", By: []string{"n"}}, func(list, id string, n, _, _ graph.Value) []key.Path {
		return onlyIf(list == "a" && n.Int() > 0, key.Tuple(key.Int(n.Int()), id))
	}},
	{tree.Index{Path: "j/{owner}", Source: "lists/{list}/rows", By: []string{"n"}}, func(list, id string, n, owner, _ graph.Value) []key.Path {
		return onlyIf(n.Int() > 0 && owner.Type() == graph.TypeString, owner.Text(), key.Tuple(key.Int(n.Int()), list, id))
	}},
	{tree.Index{Path: "k/{list}/{owner}", Source: "lists/{list}/rows", Where: map[string]json.RawMessage{"n": json.RawMessage("1")}}, func(list, id string, n, owner, _ graph.Value) []key.Path {
		return onlyIf(n.Int() == 1 && owner.Type() == graph.TypeString, list, owner.Text(), id)
	}},
	{tree.Index{Path: "l/{list}", Source: "lists/{list}/rows", Words: []string{"about/text"}}, func(list, id string, _, _, text graph.Value) (paths []key.Path) {
		for word := range strings.FieldsSeq(text.Text()) {
			paths = append(paths, onlyIf(text.Type() == graph.TypeString, list, word, id)...)
		}
		return paths
	}},
}

// checkIndexes returns how many are there.
func (f fixture) checkIndexes(all *graph.Graph) (ready int) {
	f.t.Helper()
	for _, i := range modelIndexes {
		index, want := all.Lookup(i.Path[:1]), map[string]string{}
		if index.Kind != graph.KindBranch {
			continue
		}
		for list := range all.Lookup("lists").Children.Rows(key.Min, key.Max, 0, false) {
			for row := range list.Children.Lookup("rows").Children.Rows(key.Min, key.Max, 0, false) {
				at := row.Children.Lookup
				for _, path := range i.entries(list.Key, row.Key, at("n").Value, at("owner").Value, at("about", "text").Value) {
					want[path.String()] = graph.Link("lists", list.Key, "rows", row.Key).String()
				}
			}
		}
		if got := links(index.Children, nil); !maps.Equal(got, want) {
			f.t.Fatalf("%s has %d links, want %d:\n%.600s\n%.600s", i.Path, len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
		}
		ready++
	}
	return ready
}

func definitions(from []modelIndex) (indexes []tree.Index) {
	for _, i := range from {
		indexes = append(indexes, i.Index)
	}
	return indexes
}

func TestIndexesFollowTheirSourcesAtEveryClock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := open(t)
		pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "") }
		row := func() string {
			fields := fmt.Sprintf(`{"n":%s,"owner":%s,"about":{"text":%s}}`, pick("1", "1", "2", "null"), pick(`"ann"`, `"bob"`, "null"), pick(`"oak"`, `"oak elm oak"`, "null"))
			return pick(fields, fields, fields, `{"$replace":`+fields+`}`, `{"n":1}`, `{"about":null}`, "null", "5")
		}
		for range 20 {
			list, id := pick("a", "b"), pick("1", "2", "3")
			some := fmt.Sprintf(`{"1":%s,"2":%s}`, row(), row())
			switch pick("row", "row", "row", "rows", "rows", "above", "primitive", "declare") {
			case "row":
				f.put(`{"lists":{%q:{"rows":{%q:%s}}}}`, list, id, row())
			case "rows":
				f.put(`{"lists":{%q:{"rows":%s}}}`, list, pick(some, some, `{"$replace":`+some+`}`, "null", "5"))
			case "above":
				fresh := `{"$replace":{"a":{"rows":` + some + `}}}`
				f.put("%s", pick(`{"lists":null}`, `{"lists":{"a":null}}`, `{"lists":`+fresh+`}`, `{"$replace":{"lists":`+fresh+`}}`))
			case "primitive": // as the text protocol writes
				path := key.Path{"lists", list, "rows", id, "owner"}[:rapid.IntRange(2, 5).Draw(t, "")]
				p := repo.Primitive{Archival: true}
				if len(path) == 5 {
					p.Live = true
					p.Value = repo.NewText("cy")
					p.Datatype = repo.DatatypeString
				}
				_, err := f.Submit(t.Context(), func(x *tree.Txn) error {
					_, err := x.Place(path, p)
					return err
				}).Wait()
				if !errors.Is(err, graph.ErrInvalidWrite) { // as under a value
					f.must(err)
				}
			default:
				f.must(f.Declare(t.Context(), definitions(modelIndexes[rapid.IntRange(0, 4).Draw(t, ""):])))
			}
			f.checkIndexes(f.get(f.Latest(), query.All().Of()))
		}
		f.declare(definitions(modelIndexes)...)
		if ready := f.checkIndexes(f.get(f.Latest(), query.All().Of())); ready != len(modelIndexes) {
			t.Fatalf("%d indexes are there", ready)
		}
		for clock := f.Latest().Clock(); clock > 0; clock-- {
			view := f.asOf(clock)
			f.checkIndexes(f.get(view, query.All().Of()))
			clock = max(1, view.Clock())
		}
	})
}

func TestABackfillGoesOnAmongWritesAndAfterARestart(t *testing.T) {
	const count = 1100
	fs := vfs.NewMem()
	opened, err := tree.Open("data", repo.Options{FS: fs, Logger: slog.New(slog.DiscardHandler)})
	f := fixture{opened, t}
	f.must(err)
	f.write(rows(0, count, f.parse(`{"n":1}`)).At("lists", "a", "rows"))
	f.must(f.Declare(t.Context(), definitions(modelIndexes[:1])))
	f.must(f.Close())

	f = openOn(t, fs, 0)
	for i := 0; ; i++ {
		// Rows on both sides of wherever the backfill has got to.
		f.put(`{"lists":{"a":{"rows":{"%06d":{"n":2},"%06d":null,"%06d":{"n":3},"%06dx":{"n":4}}}}}`, i, i+100, count-1-i, i)
		if view := f.Latest(); f.get(view, query.Query{{Key: "i", Exists: true}}).Lookup("i").Kind == graph.KindBranch {
			f.checkIndexes(f.get(view, query.All().Of()))
			return
		}
	}
}

func TestAnIndexCanBeRedefinedAndDroppedButNotWritten(t *testing.T) {
	f := open(t)
	f.put(`{"posts":{"a":{"by":"ann","tag":"x"}},"taken":1}`)
	f.declare(tree.Index{Path: "i/{by}", Source: "posts"})
	f.expect(f.Latest(), `{"i":1}`, `{"i":{"ann":{"a":{"$link":["posts","a"]}}}}`)
	for _, form := range []string{`{"i":null}`, `{"i":{"ann":{"b":1}}}`} {
		if _, err := f.try(f.parse("%s", form)); !errors.Is(err, graph.ErrInvalidWrite) || !strings.Contains(err.Error(), "write to posts") {
			t.Errorf("%s: %v", form, err)
		}
	}
	if err := f.Declare(t.Context(), []tree.Index{{Path: "taken", Source: "posts"}}); err == nil || !strings.Contains(err.Error(), "holds data") {
		t.Errorf("an index over data: %v", err)
	}
	f.declare(tree.Index{Path: "i/{tag}", Source: "posts"})
	f.expect(f.Latest(), `{"i":1}`, `{"i":{"x":{"a":{"$link":["posts","a"]}}}}`)
	f.declare()
	f.expect(f.Latest(), `{"i":1}`, `{"i":null}`)
	f.put(`{"i":2,"posts":{"b":{"tag":"y"}}}`)
	f.expect(f.Latest(), `{"i":1}`, `{"i":2}`)
}

var benchmarkIndexes = map[string][]tree.Index{"none": nil, "ordered": definitions(modelIndexes[:1]), "words": definitions(modelIndexes[3:])}

const benchmarkRow = `{"n":1,"owner":"ann","about":{"text":"five words about an oak"}}`

func BenchmarkIndexedWrite(b *testing.B) {
	for name, indexes := range benchmarkIndexes {
		b.Run(name, func(b *testing.B) {
			f := open(b)
			f.declare(indexes...)
			row := f.parse(benchmarkRow)
			for i := 0; b.Loop(); i++ {
				f.write(rows(i, i+1, row).At("lists", "a", "rows"))
			}
		})
	}
}

func BenchmarkBackfill(b *testing.B) {
	const count = 10_000
	for _, name := range []string{"ordered", "words"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				f := open(b)
				f.write(rows(0, count, f.parse(benchmarkRow)).At("lists", "a", "rows"))
				b.StartTimer()
				f.declare(benchmarkIndexes[name]...)
			}
			b.ReportMetric(float64(count*b.N)/b.Elapsed().Seconds(), "rows/s")
		})
	}
}
