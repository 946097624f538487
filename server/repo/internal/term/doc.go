// Package term defines the keys by which primitives are indexed.
//
// For each [Term], the repository keeps the primitives that have it. Terms of one [Kind]
// sort like the strings or times that they stand for, so a [Span] of terms answers a
// range. Long strings are truncated, so a look-up may find more than it asked for, and
// the caller has to check each primitive. The bytes of terms are part of the storage format.
//
// Terms are plain values, and everything here is safe for concurrent use.
package term
