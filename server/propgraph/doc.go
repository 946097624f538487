// Package propgraph is a property graph in the manner of EliasDB, kept in the tree.
//
// A [Node] or an [Edge] is identified by its partition, kind and key. A [Graph], which
// [github.com/winnow-sync/winnow/server.Server.Graph] returns, stores and removes them, singly
// or in a [Tx]. A [View] fetches, traverses, lists and looks them up at one clock. A [Rule]
// runs inside commits.
//
// Nodes and edges are ordinary rows under the top-level key "propgraph". One trigger checks
// each change to those rows and updates all derived data, so the graph stays consistent
// whichever interface writes. The log holds nothing for the graph until its first write.
//
// A Graph, a View and a Tx are safe for concurrent use. The View and the Tx of an [Event] are
// valid only until the rule returns.
package propgraph
