package headroom_test

import (
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/winnow-sync/winnow/cmd/internal/headroom"
)

func percentBecomes(t *testing.T, wanted func(uint64) bool) {
	t.Helper()
	percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	for range 1000 {
		runtime.GC()
		metrics.Read(percent)
		if wanted(percent[0].Value.Uint64()) {
			return
		}
	}
	t.Fatalf("the percentage stays at %d", percent[0].Value.Uint64())
}

func TestOnlyASmallHeapGetsMoreRoom(t *testing.T) {
	t.Setenv("GOGC", "")
	headroom.Keep()
	percentBecomes(t, func(p uint64) bool { return p == 800 })
	large := make([]byte, 64<<20)
	percentBecomes(t, func(p uint64) bool { return p == 100 })
	runtime.KeepAlive(large)
	percentBecomes(t, func(p uint64) bool { return p == 800 })
}
