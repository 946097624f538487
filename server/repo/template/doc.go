// Package template parses, plans and evaluates the read and write templates of
// the text protocol, which docs/templates.md describes.
//
// This package is part of the server's implementation. Its exported names keep working,
// but programs should use package server.
//
// [ParseRead] and [ParseWrite] turn text into a [Read] or a [Write], which can be
// evaluated once. A [Reader] evaluates reads against one state of a [Store], and a
// [Writer] works inside a commit. A [Meter] counts the work of either, and can stop it.
//
// A read goes through four stages:
//
//   - parse.go turns the text into a tree of nodes, one for each pair of parentheses.
//   - compile.go, variable.go and output.go check what the clauses mean together.
//   - collect.go finds each node's matches. It gets candidates from the planner, which
//     plan.go explains, and tests them with match.go.
//   - render.go prints the result, or builds sort keys from it.
//
// A write is parsed in the same way. identify.go then finds the existing primitives that
// its anchor, key and unique clauses refer to, and write.go appends the new ones.
//
// Errors match a label of the protocol. Inside the package they travel as panics, which
// the exported functions recover. Nothing here is safe for concurrent use.
package template
