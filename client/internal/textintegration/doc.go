// Package textintegration holds the tests that run package client/text against the
// real server. It has no code of its own. Package integration says why such tests
// are kept apart from the package that they test.
package textintegration
