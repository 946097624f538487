// Package textfile reads a user's file as UTF-8, however it was saved, and as many times as
// the caller needs.
//
// A [File] returns a new [Reader] for each pass. Neither is for concurrent use.
package textfile
