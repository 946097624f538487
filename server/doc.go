// Package server is a whole Winnow server, for the winnow command or for your
// own program.
//
// [Open] opens a data folder. The [Server] is an http.Handler for the HTTP and
// WebSocket routes, [Server.ServeText] speaks the text protocol, and
// [Server.Serve] does both until it is told to drain. [Server.Read] and
// [Server.Write] reach the tree without a network.
//
// An [Application] says who may read and write what, and declares indexes. Without
// one, whoever can connect can do everything, so the server stays on loopback.
//
// A Server is safe for concurrent use.
package server
