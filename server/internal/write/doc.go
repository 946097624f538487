// Package write describes a write on its way through the server.
//
// Every interface turns what it receives into a [Request], which names its [Author]. The
// cluster's node passes the request to the server that writes, and that server's tree
// carries it out. The caller waits on a [Commit]. If the request has a number, its [Outcome]
// is stored in the same commit, so that a retry gets the same answer.
//
// The released functions of packages tree, cluster and graffy take the author from a
// context. They are wrappers that build a Request, and the server does not use them.
package write
