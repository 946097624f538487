// Package claims keeps the claims of a token exact, wherever they are used.
//
// [Encode] and [Decode] carry claims between servers with their Go types, which JSON
// would lose: an int64 beyond 2^53, a float with no fraction, a time. [Select] picks
// the claims that rules read, which are all that tell one viewer from another.
package claims
