// Package cache answers queries from graphs in memory, and asks a source for the
// part that they do not know.
//
// This package is part of Winnow's implementation. Its exported names keep working,
// but programs should use packages client and server.
//
//   - [Bounded] is a graph with a memory limit.
//   - [Cache] reads through to a [Source] and follows its commits. A [View] of
//     it answers every query as of one clock, without locks on a hit.
//   - [Result] holds the answer to one query while changes arrive.
//
// Everything in a Cache or a Result is true at one clock, so the nodes need no
// clocks of their own. They are stored at clock zero, where the later Put wins. The
// absent ranges left by deleted rows then merge, and cost neither memory nor time.
//
// A Cache and its views are safe for concurrent use, and a Bounded is
// immutable. A Result is not safe for concurrent use.
package cache
