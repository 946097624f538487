package headroom

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// garbageBytes is how much may gather between collections, however little is live.
const garbageBytes = 32 << 20

// Keep raises the collector's percentage for as long as the heap is small, unless GOGC is set.
func Keep() {
	if os.Getenv("GOGC") == "" {
		adjust(struct{}{})
	}
}

// adjust has itself called again after the next collection.
func adjust(struct{}) {
	// The runtime scales this least heap by the percentage too.
	const leastHeap = 4 << 20
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(max(100, 100*garbageBytes/max(leastHeap, live[0].Value.Uint64()))))
	runtime.AddCleanup(new(*byte), adjust, struct{}{})
}
