// Package vertex answers the requests of vertex.js clients from the tree.
//
// Its graph has nodes, each with slots that lead to other nodes and meta slots that
// hold text. A node is the branch vertex/nodes/<id>, and a slot is a link. Password
// hashes are under $vertex, which only admins can read. docs/vertex.md is the manual.
//
// An [API] runs each request, a list of actions, in one commit or on one view, under
// both the graph's Unix permissions and the server's access rules. In the background
// it deletes the nodes that no path leads to. A program adds an [Action] through
// server.Config.
//
// An API is safe for concurrent use. A [Call] is not.
package vertex
