// Package transport serves HTTP, WebSockets, event streams and the text port.
//
// A [Transport] has what all routes share: the table of routes, tokens, replies, timeouts, and the
// open [Connections]. An [OriginGuard] stands before it, and refuses foreign pages and host names.
// [API] adds Winnow's own routes. The explorer, Graffy and vertex.js add theirs from their own
// packages.
//
// A connection that watches has a live session. Its requests go to the session's Handle, and the
// session pushes frames back to it: to a [Socket], or to an event stream.
//
// Everything here is safe for concurrent use once the routes have been added.
package transport
