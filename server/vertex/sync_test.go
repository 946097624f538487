package vertex

import (
	"testing"
	"testing/synctest"
)

// Time stands still in a synctest bubble, so a commit that may be delayed stays off the disk.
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
			synctest.Wait() // Let the start-up commits finish, or the request would share their sync.
			f.do(append(c.syncs, act("mk", "path", at("a")))...)
			if kept := f.crashed().count(nodesPath...) == 2; kept != c.waits {
				t.Errorf("%v: a crash keeps the write: %v", c.syncs, kept)
			}
			if got := f.do(act("ls", "path", at("")), act("sync")); got != `[["a"],null]` {
				t.Errorf("%v: the next request reads %s", c.syncs, got)
			}
			f.crashed().expectNodes(2)
		})
	}
}
