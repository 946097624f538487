// Package key defines the keys of a Winnow tree and their order.
//
// A key is a UTF-8 string without NUL. Keys sort by their bytes, which is the
// order of their code points, so Go's comparison operators order them. A
// [Path] is the list of keys from the root to a node.
//
// A range of keys is half-open. [After] gives the key that follows another
// with nothing in between, and [Min] and [Max] bound all keys.
//
// [Int], [Float], [Time], [String] and [Tuple] turn other values into keys that
// keep the values' order, and [Decode] turns them back. Such typed keys start
// with U+0001 or U+10FFFF. Across types the order is
//
//	"", null, false, true, numbers, times, other strings, tuples
//
// These encodings are stored in users' data and never change.
//
// Everything here is safe for concurrent use.
package key
