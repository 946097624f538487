// Package collate holds the text protocol's ways of comparing strings.
//
// A [Comparator] is defined by its sort keys: two strings compare as their keys
// do, byte by byte. Filters, sorts and the stored indexes all use these keys, so
// they cannot disagree, and the keys are part of the storage format. No key
// holds a zero byte, which leaves that free to end one.
//
// A [Pattern] is the prepared operand of ~=. It matches values, and says which words an
// index can be asked for.
//
// Everything here is safe for concurrent use.
package collate
