// Package jsonform reads the JSON text that queries and writes are given in, and
// quotes the strings of whatever is written as JSON.
//
// [Parse] is strict where leniency would lose data: a repeated member, invalid UTF-8
// and half a surrogate pair are errors, and numbers keep their digits.
//
// Everything here is safe for concurrent use.
package jsonform
