// Package eliasdb moves a partition of the property graph between a server and EliasDB's
// JSON. It uses only ordinary reads and writes, so the access rules apply.
//
// [Parse] checks a file and returns an [Import] to send. [Export] writes a file.
package eliasdb
