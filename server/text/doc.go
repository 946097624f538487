// Package text serves the text protocol of batch jobs, which is that of the graphd
// repository. docs/text-protocol.md describes it.
//
// A connection is a pipeline of three goroutines. The first reads and parses
// requests, and acts on cancel at once. The second starts them in order: it
// queues a write, and fixes the clock of a read, without waiting for either, so
// that pipelined writes share their disk syncs. The third evaluates and replies.
// When reads pile up, a crew of more goroutines evaluates them ahead of their turn.
//
// A [Server] is safe for concurrent use.
package text
