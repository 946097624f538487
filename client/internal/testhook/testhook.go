package testhook

import "time"

// These two functions configure a client, so call them only from a DialOption.
var (
	// SetFailoverTimeout sets the time after which a client leaves one of several nodes.
	SetFailoverTimeout func(client any, timeout time.Duration)
	// SetFileStep has step called before and after each change to the file is committed.
	SetFileStep func(client any, step func(name string))
)

// These two functions act on a running client.
var (
	// Save saves the cache without waiting for the next periodic save.
	Save func(client any) error
	// SetLastSeq makes the client number its next write seq+1.
	SetLastSeq func(client any, seq uint64)
)
