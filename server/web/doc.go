// Package web holds the files that the server sends to browsers, as HTTP handlers.
//
// This package is part of the server's implementation. Its exported names keep working, but
// programs should use package server.
//
// The files are built from client/js by "npm run build" and committed, so that building the
// server does not need Node.js. They are the same for every user, and need no token. The
// handlers are safe for concurrent use.
package web
