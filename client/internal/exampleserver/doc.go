// Package exampleserver starts a real server for the Example functions of packages
// client and client/text.
//
// An example has to be in its package's folder to appear in the documentation, and
// no test in those folders may import the server (package integration says why).
// [Start] therefore runs the server as another process, with the go command. Each
// call starts a separate server, so Start is safe for concurrent use.
package exampleserver
