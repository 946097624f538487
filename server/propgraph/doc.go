// Package propgraph is a property graph in the manner of EliasDB, kept in the tree.
//
// A [Node] or an [Edge] is found by its partition, kind and key. A [Graph], which
// [github.com/winnow-sync/winnow/server.Server.Graph] returns, stores and removes them,
// singly or in a [Tx]. A [View] fetches, traverses, lists and looks them up at one
// clock. A [Rule] runs inside commits.
//
// Nodes and edges are ordinary rows under the top-level key "propgraph". One trigger
// checks each change there and derives all else from it, so the graph stays sound
// whichever interface writes. Until then the log holds nothing for it.
//
// A Graph, a View and a Tx are safe for concurrent use. Those of an [Event] are valid
// only until its rule returns.
package propgraph
