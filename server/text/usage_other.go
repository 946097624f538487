//go:build !linux

package text

// Only Linux says what one thread has used.
const hasThreadUsage = false

func threadUsage() (none [systemCounters]int64) { return none }
