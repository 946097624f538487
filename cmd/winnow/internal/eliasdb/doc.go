// Package eliasdb moves a partition of the property graph between a server and EliasDB's
// JSON. It needs only ordinary reads and writes, so the access rules hold.
package eliasdb
