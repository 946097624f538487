// Package live keeps queries up to date. It works out who is affected by a change, and what
// each connection must be sent.
//
// A [Hub] follows the commits of a [Store]. Equal queries share a subscription, which holds
// their result. The subscription has a probe in the hub's trie for every key and window that it
// has read. A commit finds the probes that it touches without looking at any others, and only
// those parts are read again. Each new state of the result is a version (subscription.go).
//
// Under rules, users share a subscription while their verdicts agree, and each verdict has probes of
// its own (party.go). The subscriptions that one change hits are refreshed on all cores (parallel.go).
//
// A [Session] is one connection, and a watch is one session's use of a subscription. A session
// has no queue of changes. It remembers the version that each watch was last sent, and builds a
// frame when its connection can take one (frame.go, deliver.go). So a reader that stalls costs a
// bounded amount of memory, and is then sent one difference (catch_up.go).
//
// A session with a costly query moves to a hub of its own, so that it holds up no other
// session (lane.go).
//
// A Hub is safe for concurrent use. One goroutine at a time may call a session's Handle. Its
// frames go to an [Outlet], whose End has to close the session.
//
// This package is part of the server's implementation. Its exported names keep working, but
// programs should use package server.
package live
