package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"

	"github.com/tidwall/btree"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// put merges random leaves into a graph, each as a change of its own.
func put(_ context.Context, b *bench) ([]figure, error) {
	random := rand.New(rand.NewPCG(1, 1))
	keys := make([]string, b.size(100_000))
	changes := make([]*graph.Graph, len(keys))
	for i := range keys {
		keys[i] = fmt.Sprintf("%016x", random.Uint64())
		changes[i] = graph.New(graph.Leaf(keys[i], graph.Int(int64(i)), 1))
	}
	// filling times putting every leaf into a new container, and then checks its content.
	filling := func(container func() (put func(i int), get func(k string) int64)) trial {
		return func() ([]float64, error) {
			runtime.GC()
			put, get := container()
			i := 0
			took, _ := timed(len(keys), func() error {
				put(i)
				i++
				return nil
			})()
			for i, k := range keys {
				if got := get(k); got != int64(i) {
					return nil, fmt.Errorf("the key %s has %d, and should have %d", k, got, i)
				}
			}
			return took, nil
		}
	}
	into := func(start ...graph.Node) trial {
		return filling(func() (func(int), func(string) int64) {
			g := graph.New(start...)
			put := func(i int) { g.Put(changes[i]) }
			get := func(k string) int64 { return g.Lookup(k).Value.Int() }
			return put, get
		})
	}
	intoBTree := filling(func() (func(int), func(string) int64) {
		var tree btree.Map[string, int64]
		put := func(i int) { tree.Set(keys[i], int64(i)) }
		get := func(k string) int64 {
			v, _ := tree.Get(k)
			return v
		}
		return put, get
	})
	m, err := b.medians(into(), into(graph.Range(key.Min, key.Max, 0)), intoBTree)
	if err != nil {
		return nil, err
	}
	bare := []baseline{{name: "tidwall/btree", value: m[2][0], maxRatio: 3}}
	return []figure{
		{fmt.Sprintf("Put of a leaf, of %s, into an empty graph, µs", count(len(keys))), m[0][0], bare},
		{"Put of a leaf into a graph that is all known, µs", m[1][0], bare},
	}, nil
}

// get reads a window with a join from a cache that has read those fields of all rows,
// and from a graph that knows everything.
func get(_ context.Context, b *bench) ([]figure, error) {
	rows := b.size(100_000)
	g := graph.New(graph.Range(key.Min, key.Max, 0))
	for i := range rows {
		author := rowKey(i % authors)
		g.PutAt(key.Path{"posts"}, graph.Branch(rowKey(i), 1, graph.Leaf("title", graph.String(fmt.Sprint("post ", i)), 1), graph.Leaf("author", graph.Link("users", author), 1)))
		g.PutAt(key.Path{"users", author}, graph.Leaf("name", graph.String(fmt.Sprint("author ", i%authors)), 1))
	}
	cached, _, err := g.Get(query.Under("posts", query.All().Of(postFields...)))
	if err != nil {
		return nil, err
	}
	from := func(g *graph.Graph) trial {
		return func() ([]float64, error) {
			var known *graph.Graph
			took, err := timed(b.size(100_000), func() (err error) {
				known, _, err = g.Get(firstTenPosts)
				return err
			})()
			got, jsonErr := known.JSON(firstTenPosts)
			return took, expect(string(got), firstTenFrom(0), errors.Join(err, jsonErr))
		}
	}
	m, err := b.medians(from(cached), from(g))
	if err != nil {
		return nil, err
	}
	return []figure{
		{fmt.Sprintf("first 10 of %s with a join, from a cache, µs", count(rows)), m[0][0], []baseline{{name: graffyName, value: graffyFirstTen, maxRatio: 1.0 / 3}}},
		{"the same if the cache knows more of each row, µs", m[1][0], []baseline{{name: graffyName, value: graffyFirstTen}}},
	}, nil
}
