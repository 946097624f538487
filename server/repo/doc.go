// Package repo is Winnow's authoritative store: an append-only log of
// primitives in one Pebble database.
//
// A [Primitive] never changes. A newer one may version it, which makes both
// part of one lineage; a version that is not live is a tombstone. The clock is
// the number of primitives, and a [View] reads the log as it was at any clock.
//
// All writing happens on one goroutine. [Repo.Submit] queues a function that is
// given a [Tx]; it takes effect whole or not at all. Whatever has queued up
// shares one disk sync, and nothing is visible to views, reported or
// acknowledged before that sync.
//
// A layer above may keep an ordered index of its own, which is committed
// together with the log: see [Index]. docs/storage.md describes the format.
//
// A Repo and its views are safe for concurrent use. A Tx is valid only inside
// the function that received it. Readers must finish before [Repo.Close].
package repo
