// Package web holds the files that the server gives to browsers.
//
// They are built from client/js by "npm run build" and committed, so that building
// the server needs no Node.js. They are the same for everybody, and need no token.
package web
