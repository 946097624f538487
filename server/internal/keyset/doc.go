// Package keyset keeps the public keys of an identity provider's JSON Web Key Set.
//
// A [Set] fetches the keys when it is opened, every hour, and when a token needs a key that
// it lacks. Only one fetch runs at a time, and all tokens that need it wait for it.
//
// A key counts as unknown only if it is missing from a fetch that began after the token
// arrived. So the limit on the rate of fetches can delay a token with a new key, but cannot
// refuse it. A fetch that fails, or finds no usable key, leaves the last good keys in place.
//
// A [Cache] carries those keys from one configuration of a server to the next.
//
// Everything here is safe for concurrent use.
package keyset
