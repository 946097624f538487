// Package repo is Winnow's authoritative store: an append-only log of
// primitives in one Pebble database.
//
// This package is part of the server's implementation. Its exported names keep working,
// but programs should use package server.
//
// A [Primitive] never changes. A newer one may version it, which makes both
// part of one lineage; a version that is not live is a tombstone. The clock is
// the number of primitives, and a [View] reads the log as it was at any clock.
//
// All writing happens on one goroutine. [Repo.Submit] queues a function, which is
// given a [Tx] and takes effect whole or not at all. The commits that have queued up
// share one disk sync, and nothing is visible to views, reported or acknowledged
// before that sync. The comment at the top of writer.go explains this pipeline.
//
// Every primitive is indexed by its links, name, value and timestamp, and a [Reader]
// searches those indexes. They catch up with the log in batches, at the latest before a
// search: see term_index.go. A layer above may also keep an ordered index of its own,
// which is committed together with the log: see [Index]. docs/storage.md describes the
// format.
//
// A Repo and its views are safe for concurrent use; a Reader and an Index are not. A Tx
// is valid only inside the function that received it. All reads must finish before
// [Repo.Close].
package repo
