package vertex

import (
	"testing"
	"testing/synctest"
)

// In a bubble no time passes during a request, so a commit that may linger does.
func TestSyncSaysWhetherTheReplyWaitsForTheDisk(t *testing.T) {
	for _, c := range []struct {
		syncs []Args
		waits bool
	}{
		{nil, true},
		{[]Args{act("sync")}, true},
		{[]Args{act("sync", "dt", 0)}, true},
		{[]Args{act("sync", "in", 0.001)}, true},
		{[]Args{act("sync", "dt", 0), act("sync", "dt", 5)}, true},
		{[]Args{act("sync", "dt", 5)}, false},
		{[]Args{act("sync", "in", "1")}, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t)
			synctest.Wait() // for the commits of the start, whose sync it would share
			f.do(append(c.syncs, act("mk", "path", at("a")))...)
			if kept := f.crashed().count(nodesPath...) == 2; kept != c.waits {
				t.Errorf("%v: a crash keeps the write: %v", c.syncs, kept)
			}
			if got := f.do(act("ls", "path", at("")), act("sync")); got != `[["a"],null]` {
				t.Errorf("%v: the next request reads %s", c.syncs, got)
			}
			f.crashed().holds(2)
		})
	}
}
