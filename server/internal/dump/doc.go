// Package dump turns parts of a log into tuples of the text protocol, and back. Dumps,
// replicas and a cluster's stream all carry these.
//
// Its functions abandon their work as those of package protocol do, unless they return
// an error.
package dump
