// Package query describes which parts of a tree a reader wants.
//
// A [Query] is a list of nodes. A [Node] names one key or a range of keys, and
// asks of each for its whole subtree, for some of its children, or only whether
// it exists. Build queries with [Fields], [Under], [Alias] and the [Window]
// functions [First], [Last] and [All], or read them with [ParseJSON].
//
// Queries are reference-counted sets: [Query.Add] returns their union, and
// [Query.Subtract] undoes an Add exactly.
//
// No function here changes a query that it is given. Goroutines can therefore share
// a query, provided that callers do not change it either.
package query
