// Package expr compiles and evaluates the CEL expressions of access rules.
//
// [Compile] parses an expression, inlines the [Definitions] that it uses, and checks it.
// The [Program] knows which names and claims it reads, so its caller can tell which
// requests have the same verdict. An evaluation that fails returns a [Failure], which
// has a description that is safe to log.
//
// Programs and Definitions are safe for concurrent use.
package expr
