// Package treemodel is a reference model of the tree, for tests to compare with. It is
// made of nested maps, which every write copies, and shares no code with the server's
// tree or with the client's predictions.
//
// A [Node] never changes, so it is safe for concurrent use. A node keeps its pointer
// from one state to the next if nothing was written at or under it.
package treemodel
