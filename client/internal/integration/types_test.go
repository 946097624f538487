package integration_test

import (
	"math"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

func TestAStructIsQueryAndResult(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		clock := tc.write(samplePosts)
		type page struct {
			Latest  []post            `winnow:"posts,last=2"`
			Me      author            `winnow:"me,alias=users/1"`
			People  map[string]author `json:"users"`
			Missing *post
			Skipped int `winnow:"-"`
		}
		want := client.Result[page]{Clock: clock, Value: page{
			Latest: []post{post2, post3}, Me: author{"Orwell"}, People: map[string]author{"1": {"Orwell"}, "2": {"Huxley"}},
		}}
		equal(t, read[page](tc), want)
		equal(t, next(tc, watch[page](tc)).Result, want)

		equal(t, read[[]post](tc, client.At("posts"), client.Rows(query.First(1).After("1"))).Value, []post{post2})
		equal(t, read[string](tc, client.At("posts", "2", "author", "name")).Value, "Huxley")
		equal(t, read[key.Path](tc, client.At("posts", "2", "author")).Value, key.Path{"users", "2"})
		equal(t, read[*post](tc, client.At("posts", "9")).Value, nil)
		equal(t, read[any](tc, client.At("users", "1")).Value, any(map[string]any{"name": "Orwell", "born": int64(1903)}))
		equal(t, read[struct{}](tc).Clock, clock)
	})
}

func TestValuesComeBackAsWritten(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		type record struct {
			Yes    bool
			Ratio  float64
			Whole  any
			Text   string
			Raw    []byte
			List   []int
			When   time.Time
			Link   key.Path
			Nested map[string]int
		}
		want := record{true, 0.1, 2.0, "a\x00\"é", []byte{0, 255}, []int{1, 2}, time.Unix(1e9, 5).UTC(), key.Path{"x", "$y"}, map[string]int{"$k": 1}}
		clock, err := tc.Write(tc.ctx, want, "r")
		must(t, err)
		equal(t, read[record](tc, client.At("r")), client.Result[record]{Value: want, Clock: clock})
	})
}

func TestIntegersAreExactAsKeysAndValues(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		var rows []graph.Row
		for _, n := range []int64{math.MinInt64, -1<<53 - 1, 0, 1 << 53, 1<<53 + 1, math.MaxInt64} {
			rows = append(rows, graph.Row{Key: key.Int(n), Value: n})
		}
		_, err := tc.Write(tc.ctx, rows, "n")
		must(t, err)
		equal(t, read[[]graph.Row](tc, client.At("n")).Value, rows)
		equal(t, read[[]graph.Row](tc, client.At("n"), client.Rows(query.First(1).After(key.Int(1<<53)))).Value, rows[4:5])
	})
}

func TestKeysSortByCodePointAndKeepTheirCase(t *testing.T) {
	inBothCodecs(t, func(t *testing.T, tc testClient) {
		var rows []graph.Row
		for i, k := range []string{"", "$key", "A", "__proto__", "a", "constructor", "\uff5e", "\U0001f600"} {
			rows = append(rows, graph.Row{Key: k, Value: int64(i)})
		}
		last := watch[[]graph.Row](tc, client.At("k"), client.Rows(query.Last(2)))
		_, err := tc.Write(tc.ctx, rows, "k")
		must(t, err)
		equal(t, next(tc, last).Value, rows[6:])
		equal(t, read[[]graph.Row](tc, client.At("k")).Value, rows)
	})
}
