// Package record holds what the file formats have in common: the records that a file is read
// as, the keys of its rows, and the names of the formats.
//
// A [Source] emits a file's [Record]s. A [DuplicateFinder] finds keys that occur twice in one
// branch, and is not for concurrent use.
package record
