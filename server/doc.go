// Package server is a whole Winnow server, for the winnow command or for your
// own program.
//
// [Open] opens a data folder. The [Server] is an http.Handler for the HTTP and
// WebSocket routes, [Server.ServeText] speaks the text protocol, and
// [Server.Serve] does both until it is told to drain. [Server.Read] and
// [Server.Write] reach the tree without a network.
//
// A Server is safe for concurrent use. It has no authentication: whoever can
// connect can read and write everything.
package server
