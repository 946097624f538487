// Package query describes which parts of a tree are wanted.
//
// A [Query] is a list of nodes. A [Node] names one key or a range of keys, and
// asks of each for its whole subtree, for some of its children, or only whether
// it exists. Build queries with [Fields], [Under], [Alias] and the [Window]
// functions [First], [Last] and [All], or read them with [ParseJSON].
//
// Queries are reference-counted sets: [Query.Add] unites them and
// [Query.Subtract] undoes that exactly.
//
// No function here changes a query that it is given, so queries can be shared
// between goroutines. Callers must not change them either.
package query
