// Package ruletest tests an application's access rules without a server.
//
// [Run] reads a configuration and a YAML file of allowed and refused cases, which
// docs/rules.md describes. It runs each case on a tree in memory, with the code that
// serves clients. It needs no secrets, network or disk. The command "winnow rules test"
// is this package.
package ruletest
