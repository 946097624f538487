// Package access decides who a client is, and what it may read and write.
//
// A [Policy] has an [Authenticator], which turns a token into [Claims], and [Rule]s,
// whose conditions are written in CEL or in Go. A [Gate] holds the policy in force,
// and gives each connection a [Pass]. That yields the [Viewer] through which the
// connection reads and writes: to it, hidden data is absent.
//
// A viewer notes whatever its rules read, so that a live query is evaluated again
// when that changes. It also answers searches, whose rows it has to choose.
// A [Validation] refuses data whoever writes it. docs/rules.md gives the rules' meaning.
//
// Everything here is safe for concurrent use, except a [Request].
package access
