// Apidiff compares the exported names of two versions of a module, and fails if the
// second is incompatible with the first.
//
//	apidiff OLD_FOLDER NEW_FOLDER
//
// The comparison is that of golang.org/x/exp/apidiff. That library's own command exits
// with 0 whatever it finds, and rejects a type that has moved to another package behind
// an alias.
package main
