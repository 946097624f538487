// Package client is Winnow's Go client: a cache that follows the server.
//
// [Dial] connects. [Read] and [Watch] take a Go type that is both the query and
// the result (see [graph.QueryFor] for the rules), and [Client.Write] takes Go
// values. Options such as [At] and [Rows] say where and how much.
//
// Whatever a live [Watcher] covers is current, and is read without a round
// trip; of any other read only the missing part is asked for. All watches of a
// client are at one clock, and reflect a write by the time it returns. When the
// connection breaks the client reconnects by itself, calls wait for that, and
// watches are sent only what differs.
//
// Writes go through one ordered queue and have one effect, however often they
// have to be sent. Results show them at once, and say so in their [Status].
// [Client.Queue] does not wait for the server, [Modify] retries a
// compare-and-set, and [WithFile] keeps the queue and the cache across runs.
//
// Refusals match a code of package wire, as in errors.Is(err, wire.Conflict).
//
// A Client is safe for concurrent use. A Watcher takes one reader at a time.
package client
