// Package record is what the file formats have in common: the pieces that a file
// is read as, the keys of its rows, and the names of the formats.
//
// A [Source] emits [Record]s, and a [Ledger], which is not for concurrent use, finds
// the keys that repeat.
package record
