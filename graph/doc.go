// Package graph implements the data structure behind every Winnow cache: a tree that
// also records which ranges of keys are absent, and as of which clock.
//
// A [Graph] holds what is known about a tree. Each key of a branch is in one of
// three states: present (a [Value] or another branch), known to be absent
// (inside a range), or unknown. Everything known carries the [Clock] at which
// it was true.
//
//   - [Graph.Put] merges a change, which is itself a graph.
//   - [Graph.Get] answers a query with what is known and a query for the rest.
//   - [Graph.Sieve] is the query that matches every change to what is known.
//   - [Graph.JSON] and [Graph.Decode] give a result the shape of its query, and
//     [QueryFor] derives a query from a Go type.
//
// A [Write] is what a client asks a server to do. Unlike a change it has no
// clocks and may depend on what is there.
//
// [Graph.String] and [Parse] use a small notation: a=1@5 is a value, a->/b/c@5
// a link, a{x=1@5}@5 a branch, and b..f@3 a range of absent keys.
//
// Any number of goroutines may read a graph while none is changing it.
// [Graph.Snapshot] takes constant time, and returns a copy that can be read without
// locks while the original changes. Graphs share memory by copy-on-write, so a change
// to one graph is never visible in another.
package graph
