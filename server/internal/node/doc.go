// Package node reads one state of the tree lazily, and matches paths against patterns.
//
// Rules, triggers and indexes all look at the tree through a [Node], whether that state is
// a cached view or a commit in progress. A [Pattern] says which paths they apply to.
// Package tree exports both under the same names.
//
// The nodes of one state share its error, so they are not safe for concurrent use.
package node
