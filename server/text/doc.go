// Package text serves the text protocol of batch jobs, which is that of the graphd
// repository. docs/text-protocol.md describes it.
//
// This package is part of the server's implementation. Its exported names keep working,
// but programs should use package server.
//
// A [Server] holds what all connections to one tree share, and [Server.Serve] runs one
// connection. Each connection is a pipeline of three goroutines, which parse, start and
// answer its requests; the comment at the top of pipeline.go explains it. A [Guard]
// decides who may connect. An [Upstream] links a replica or a member of a cluster to the
// server that writes.
//
// A Server is safe for concurrent use.
package text
