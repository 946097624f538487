// Package cluster makes a server one of several that hold the same log.
//
// A [Node] that is not on its own has a source of commits. A replica's is a master's
// text address. That of a cluster's member is a JetStream stream, which the member that
// holds a lease writes to before its own disk. Either way the node's folder is a copy,
// always of one history up to the end of a commit, and can be rebuilt.
//
// A node that does not write sends writes over the text protocol to the one that does,
// and answers only once its own copy has the outcome.
//
// A Node is safe for concurrent use once it has been started.
package cluster
