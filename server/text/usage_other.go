//go:build !linux

package text

// Only Linux reports the usage of a single thread.
const hasThreadUsage = false

func threadUsage() (none [systemCounters]int64) { return none }
