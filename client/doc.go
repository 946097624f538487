// Package client is Winnow's Go client: a cache that follows the server.
//
// [Dial] connects and returns a [Client]. [Read] and [Watch] take a Go type that is
// both the query and the result (see [graph.QueryFor] for the rules), and
// [Client.Write] takes Go values. Options such as [At] and [Rows] select a node and a
// window of its rows.
//
// Data that a live [Watcher] covers is current, and reading it takes no round trip.
// Any other read asks the server only for the part that is missing. All watches of a
// client are at one clock, and they reflect a write by the time Write returns. When
// the connection breaks, the client reconnects by itself. Calls wait for the new
// connection, and each watch is sent only what has changed.
//
// Writes go through one ordered queue, and each has one effect however often it has
// to be sent. A [Result] shows queued writes at once, and its [Status] says so.
// [Client.Queue] does not wait for the server, [Modify] retries a compare-and-set,
// and [WithFile] keeps the queue and the cache across runs.
//
// An error for a refused request matches a code of package wire, as in
// errors.Is(err, wire.Conflict).
//
// A Client is safe for concurrent use. Only one goroutine at a time may read from a
// Watcher.
package client

// The hard parts of the implementation are explained where they live:
//
//	client.go      the goroutines and the locks
//	frame.go       how a frame from the server is applied
//	watchstate.go  the states of a watch
//	queue.go       how writes are sent in order, and take effect once
//	overlay.go     how results show writes that the server has not committed
//	read.go        how a read combines the watches, the cache and the server
//	file.go        the file of WithFile
