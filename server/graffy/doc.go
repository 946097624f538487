// Package graffy speaks Graffy's protocol for the tree. It stores nothing itself.
//
// A [Service] answers reads and carries out writes, both in Graffy's packed JSON. A
// [Watch] turns the parts of a live session's frames into what Graffy's fill module
// needs, and a [Conversation] does all three for one WebSocket. Package server puts
// them at /graffy.
//
// A string is the same key on both sides. [Key] gives the tree's key for any other.
//
// A Service is safe for concurrent use, and a Watch is not. A Conversation takes one
// goroutine for requests and another for replies.
package graffy
