package main

// These peers are not Go modules, and are not run. Their figures were recorded for the
// same work on another machine with two shared cores, so a ratio to them is rough.
const (
	// Graffy ran in one Node.js 20 process, without a network or a disk.
	graffyName     = "Graffy, recorded"
	graffyWrites   = 777 // a second
	graffyWriteP99 = 50  // ms
	graffyFirstTen = 41  // µs

	// Zero 1.9 had JavaScript clients, and its CPU time includes Postgres and its API server.
	// It fell behind at 20 writes a second.
	zeroName          = "Zero, recorded"
	zeroWriteCPU      = 74_000 // µs
	zeroWrites        = 16     // a second
	tunedZeroName     = "tuned Zero, recorded"
	tunedZeroWriteCPU = 67_000 // µs
	tunedZeroWrites   = 385    // a second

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
