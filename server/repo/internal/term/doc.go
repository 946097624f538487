// Package term names what primitives are looked up by.
//
// The repository keeps, for each [Term], the primitives that have it. Terms of
// one kind sort as the strings or times that they stand for, so a [Span] of them
// answers a range. Long strings are cut, which makes a term a superset: whoever
// looks one up checks what it finds. These bytes are part of the storage format.
package term
