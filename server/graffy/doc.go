// Package graffy serves the tree over Graffy's protocol. It stores nothing itself.
//
// This package is part of the server's implementation. Its exported names keep working, but
// programs should use package server. [Key] and [Cursors] are the exceptions.
//
// A [Service] answers reads and carries out writes, both in Graffy's packed JSON. A [Watch]
// turns the parts of a live session's frames into the graphs that Graffy's fill module needs.
// A [Conversation] handles the reads, writes and watches of one WebSocket. Package server
// serves them at /graffy.
//
// A read has four steps. The Graffy query is translated to a query of the tree (query.go). The
// tree's result is cut down to what the Graffy query asked for (result.go), laid out as sorted
// Graffy nodes (layout.go), and packed (node.go).
//
// A write is a draft: a write.Request with Complete set. A Graffy write can delete a range of
// keys, and which keys those are is known only inside the commit (change.go).
//
// A string is the same key in Graffy and in the tree. [Key] gives the tree's key for any other
// value.
//
// A Service is safe for concurrent use, and a Watch is not. A Conversation allows one
// goroutine for requests and another for replies.
package graffy
