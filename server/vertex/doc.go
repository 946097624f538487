// Package vertex answers the requests of vertex.js clients from the tree.
//
// This package is part of the server's implementation. Its exported names keep working, but
// programs should use package server. The exceptions are [Action] and [Call], with its [Args],
// which a program uses to add an action through server.Config.
//
// The vertex graph consists of nodes. A node has slots, which lead to other nodes, and meta
// slots, which hold text. In the tree, a node is the branch vertex/nodes/<id> and a slot is a
// link. Password hashes are under $vertex, which only admins can read. docs/vertex.md is the
// manual.
//
// A request is a list of actions. An [API] runs each request in one commit or on one view,
// under both the graph's Unix permissions and the server's access rules. In the background,
// the API deletes the nodes that no path leads to.
//
// An API is safe for concurrent use. A Call is not.
package vertex
