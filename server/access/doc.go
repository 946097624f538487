// Package access decides who a client is, and what it may read and write.
//
// A [Policy] has an [Authenticator], which turns a token into [Claims]. It also has [Rule]s and
// [Validation]s, whose conditions are written in CEL or in Go; docs/rules.md gives their meaning.
// Programs that embed a server use these types to configure it.
//
// The remaining types are part of the server's implementation. A [Gate] holds the policy in
// force, and gives each connection a [Pass]. The pass yields the [Viewer] through which the
// connection reads and writes. To a viewer, hidden data is absent. A viewer notes all that its
// rules read, so that a live query is evaluated again when that changes.
//
// Everything here is safe for concurrent use, except a [Request].
package access
