// Package dump converts parts of a log to tuples of the text protocol, and back. Dumps,
// replication and a cluster's stream all carry these tuples.
//
// [Write] and [Commits] produce tuples. A [Version] parses one into a [Tuple], whose
// GUIDs [Tuple.Resolve] then turns into IDs.
//
// A function that returns no error fails by panicking, as the parsers of package protocol
// do, and must be called under [protocol.Catch]. The package has no state of its own; a
// Tuple is not safe for concurrent use.
package dump
