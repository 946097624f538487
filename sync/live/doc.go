// Package live keeps queries up to date: it knows who cares about a change, and
// what each must be sent.
//
// A [Hub] follows the commits of a [Store]. Equal queries share a subscription.
// Each subscription has a probe in the hub's interest index for every key and
// window that it read, so a commit finds the probes that it touches without
// looking at any others, and only those parts are read again. What differs
// becomes a version of the subscription, encoded once for all its watches.
//
// A [Session] is one connection. It has no queue of changes, only the version
// that each watch was last sent, and builds a frame when its connection can
// take one. A reader that stalls thus costs a bounded amount of memory, and is
// then sent one difference.
//
// A session with a costly query moves to a hub of its own, so that it holds up no
// other.
//
// A Hub is safe for concurrent use. A Session takes one goroutine that calls
// Handle, and another that calls Next and finally Close. With Push it needs no
// goroutine for its frames, and its [Outlet] has to close it at the end.
package live
