// Package tree makes a tree out of the repository's primitives.
//
// Each node is one primitive: its left is the parent branch, and its name is the key. A
// [Tree] owns the repository. Every change goes through a [Txn], which keeps the tree sound,
// keeps the stored index of each branch's children, and works out the change that caches and
// subscriptions are told of. [Tree.Apply] carries out a [graph.Write], and describes the steps.
// [Txn.Append] and [Txn.Place] take the primitives of batch jobs.
//
// Reads of the tree go through a bounded cache ([Tree.Latest]), or straight to the store at
// any clock ([Tree.Past]). A [Snapshot] shows the primitives, as the keys $primitives and
// $types do to queries.
//
// Programs that embed a server use this package for [Trigger], [Event], [Node] and [Index].
// The rest is part of the server's implementation. Its exported names keep working, but
// programs should use package server.
//
// A Tree is safe for concurrent use. A Txn and a Snapshot are not.
package tree
