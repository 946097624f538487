// Package integration holds the tests that run package client against the real
// server. It has no code of its own.
//
// The tests are not in package client because "go mod tidy" downloads the
// dependencies of the tests of every package that a program imports. A program that
// uses only the client would then download the dependencies of the server.
package integration
