// Package cluster makes a server one of several that hold the same log.
//
// Programs use only Options. The rest is part of the server's implementation. Its exported
// names keep working, but programs should use package server.
//
// A [Node] is a tree with one of three roles. A single server carries out its own writes. A
// replica copies commits from a master over the text protocol. A member of a cluster copies
// them from a JetStream stream, and the member that holds the lease publishes each commit to
// that stream before it writes its own disk. The data folder of a replica or a member is called
// its copy. A copy always holds one history up to the end of a commit, and can be rebuilt from
// its source.
//
// The one server that carries out writes is the writer. Any other node forwards its writes to
// the writer, and answers only once its own copy has the outcome.
//
// Each of the three hard parts is explained at the top of its file: choosing the writer in
// lease.go, shutting out a former writer in stream.go, and forwarding in link.go.
//
// A Node is safe for concurrent use once it has been started. Its goroutines share one
// nodeState, which they change under a lock and read as a snapshot.
package cluster
