// Package protocol holds the parts that all requests of the text protocol share. A [Lexer]
// reads tokens and operands, a [Reply] builds tuples, a [Dateline] names a state of the
// log, and an [Error] is a refusal with a [Label].
//
// A Lexer, and any parser built on it, abandons a request by panicking: see [Check].
// [Catch] turns that panic back into an error at the point where the request began.
//
// A Lexer and a Reply are not safe for concurrent use.
package protocol
