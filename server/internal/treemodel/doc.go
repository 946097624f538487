// Package treemodel is what tests compare a tree with: nested maps, copied by every
// write. It shares no code with the server's tree or with the client's predictions.
//
// A [Node] never changes, so it is safe for concurrent use, and two are the same
// pointer if nothing has been written at or under it in between.
package treemodel
