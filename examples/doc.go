// Package examples holds the files of the examples that "winnow demo" serves.
//
// The board's script and styles are built by "npm run build" in client/js and
// committed, so that the demo needs no Node.js. README.md lists all the examples.
package examples
