// Package textfile reads a user's file as UTF-8, however it was saved, and as many
// times as its reader needs.
//
// A [File] gives a [Reader] for each reading. Neither is for concurrent use.
package textfile
