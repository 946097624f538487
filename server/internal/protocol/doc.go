// Package protocol holds what every request of the text protocol is made of:
// its tokens, its quoting, its datelines and its errors.
//
// A [Lexer] and the parsers on it give up by panicking with an [Error], which
// [Catch] turns back into a result where a request began. None is safe for
// concurrent use.
package protocol
