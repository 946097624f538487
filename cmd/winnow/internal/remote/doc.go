// Package remote moves more data to and from a server's tree than one request holds.
//
// A [Snapshot] reads branches page by page at one clock, and a [Writer] sends
// numbered writes that are safe to repeat. Neither is for concurrent use.
package remote
