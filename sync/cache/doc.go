// Package cache keeps graphs that answer queries: the known part from memory,
// the unknown part from a source.
//
//   - [Bounded] is a graph with a memory limit.
//   - [Cache] reads through to a [Source] and follows its commits. A [View] of
//     it answers every query as of one clock, without locks on a hit.
//   - [Result] holds the answer to one query while changes arrive.
//
// What a Cache or a Result holds is all true at one clock, so its nodes carry
// none: they are at clock zero, where the later Put wins. That lets the ranges
// left by deleted rows join up, and so cost neither memory nor time.
//
// A Cache and its views are safe for concurrent use, and a Bounded is
// immutable. A Result is not safe for concurrent use.
package cache
