// Package tree makes a tree out of the repository's primitives.
//
// Each node is one primitive: its left is the parent branch and its name the
// key. A [Tree] owns the repository, and every write goes through a [Txn],
// which keeps the tree sound, maintains its index and works out the change that
// caches and subscriptions are told of. [Tree.Write] applies a [graph.Write];
// [Txn.Append] and [Txn.Place] take the primitives of batch jobs.
//
// Reads of the tree go through a bounded cache ([Tree.Latest]) or straight to
// the index, at any clock ([Tree.Past]). A [Snapshot] shows the primitives,
// as the keys $primitives and $types do to queries.
//
// A [Trigger] runs inside commits, and an [Index] is kept in step with its source
// in the same way. Both see the tree as a [Node].
//
// A Tree is safe for concurrent use. A Txn and a Snapshot are not.
package tree
