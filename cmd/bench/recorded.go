package main

// These peers are not Go modules, and are not run. Their figures were recorded for the
// same work on another machine with two shared cores, so a ratio to them is rough.
const (
	// Graffy ran in one Node.js 20 process, without a network or a disk.
	graffyName     = "Graffy, recorded"
	graffyWrites   = 777 // a second
	graffyWriteP99 = 50  // ms
	graffyFirstTen = 41  // µs

	// The original graphd, in C, in requests a second.
	graphdName   = "graphd, recorded"
	graphdLoad   = 3268
	graphdLookup = 15_493
	graphdJoin   = 4617
	graphdWord   = 7036
	graphdTopTen = 9
	// As its authors report it, with indexes, at 121 million primitives.
	graphdPrimitiveBytes = 100
)
