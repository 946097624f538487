// Package index keeps declared indexes in step with their sources, and searches them.
//
// An index is a branch of the tree that holds links to the rows of another branch, under
// keys that sort as the index does. So it is read, watched and replicated like any data.
// An [Index] is a definition, and a [Declared] is one that has been checked. The [Catalog]
// of a tree is stored in that tree, under [CatalogKey].
//
// A [Writer] changes indexes inside a commit. A [Searcher] answers queries on word indexes.
// Neither is safe for concurrent use. A Declared never changes, and may be shared.
//
// Package tree exports Index and Declared under the same names, so their methods are
// released. What only the server needs is therefore a function, not a method.
package index
