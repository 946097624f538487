package headroom

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// garbageBytes is how much garbage may accumulate between collections, however small the live
// heap is.
const garbageBytes = 32 << 20

// Keep raises the collector's percentage for as long as the heap is small, unless GOGC is set.
func Keep() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

// adjust sets the percentage from the size of the live heap, and arranges to be called again
// after the next collection. Its parameter is the one that [runtime.AddCleanup] requires.
func adjust(struct{}) {
	// The runtime scales its minimum heap size by the percentage too.
	const minHeapBytes = 4 << 20
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	heapBytes := max(minHeapBytes, live[0].Value.Uint64())
	debug.SetGCPercent(int(max(100, 100*garbageBytes/heapBytes)))
	// This object is garbage at once, so the next collection runs its cleanup.
	runtime.AddCleanup(new(*byte), adjust, struct{}{})
}
