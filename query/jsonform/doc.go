// Package jsonform parses the JSON text of queries and writes into a [Value], and
// quotes strings for the packages that write JSON.
//
// This package is part of Winnow's implementation. Its exported names keep working,
// but programs should use packages client and server.
//
// [Parse] is strict where leniency would lose data: a repeated member, invalid UTF-8
// and half a surrogate pair are errors, and numbers keep their digits.
//
// Everything here is safe for concurrent use.
package jsonform
