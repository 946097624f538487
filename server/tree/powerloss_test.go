package tree_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

var outageSeed = flag.Uint64("outage.seed", 1, "chooses when the power fails, and what unsynced data is kept")

// An outage is what a power loss left, and how much had been acknowledged by then.
type outage struct {
	disk         *vfs.MemFS
	acknowledged int
	when         string
}

// A crashingDisk is a disk that notes, before one in so many of its changes, what a power
// loss would leave of it.
type crashingDisk struct {
	vfs.FS
	mem          *vfs.MemFS
	acknowledged atomic.Int64

	mu      sync.Mutex
	random  *rand.Rand
	oneIn   int
	outages []outage
}

func newCrashingDisk() *crashingDisk {
	m := &crashingDisk{mem: vfs.NewCrashableMem(), random: rand.New(rand.NewPCG(*outageSeed, 0))}
	m.FS = errorfs.Wrap(m.mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		m.mu.Lock()
		defer m.mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && m.oneIn > 0 && m.random.IntN(m.oneIn) == 0 {
			m.crash(fmt.Sprintf("before operation %d on %s", op.Kind, op.Path))
		}
		return nil
	}))
	return m
}

func (m *crashingDisk) crash(when string) {
	acknowledged, kept := int(m.acknowledged.Load()), 50*m.random.IntN(3)
	disk := m.mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: m.random})
	m.outages = append(m.outages, outage{disk, acknowledged, fmt.Sprintf("seed %d, %s, keeping %d%% of what is not synced", *outageSeed, when, kept)})
}

func (m *crashingDisk) failOneIn(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.oneIn = n
}

// recover starts on what each outage left, and on what one leaves now.
func (m *crashingDisk) recover(t *testing.T, check func(f fixture, acknowledged int)) {
	m.failOneIn(0)
	m.crash("at the end")
	t.Logf("%d outages", len(m.outages))
	for _, o := range m.outages {
		f := openSmall(outageTester{t, o.when}, o.disk)
		check(f, o.acknowledged)
		f.must(f.Close())
	}
}

// An outageTester says in a failure which outage it was.
type outageTester struct {
	*testing.T
	when string
}

func (d outageTester) Fatalf(format string, args ...any) {
	d.Helper()
	d.T.Fatalf("%s: %s", d.when, fmt.Sprintf(format, args...))
}

func (f fixture) expectLedger(acknowledged int) {
	f.t.Helper()
	if got := f.entries(); got < acknowledged {
		f.t.Fatalf("%d writes are left of the %d that were acknowledged", got, acknowledged)
	}
	_, err := f.enter(acknowledged + 1)
	f.must(err)
	if f.entries() <= acknowledged {
		f.t.Fatalf("write %d has no effect", acknowledged+1)
	}
}

func TestAcknowledgedWritesSurviveAPowerLoss(t *testing.T) {
	enter := func(f fixture, m *crashingDisk, from, to int) {
		for n := from; n <= to; n++ {
			_, err := f.enter(n)
			f.must(err)
			m.acknowledged.Store(int64(n))
		}
	}

	t.Run("on the first start and the next", func(t *testing.T) {
		m := newCrashingDisk()
		m.failOneIn(1)
		for n := range 2 {
			f := openSmall(t, m)
			enter(f, m, n+1, n+1)
			f.must(f.Close())
		}
		m.recover(t, fixture.expectLedger)
	})

	// Only a few of these keep the new manifest's marker and lose the manifest.
	t.Run("while the manifest is replaced", func(t *testing.T) {
		m := newCrashingDisk()
		f := openSmall(t, m)
		enter(f, m, 1, 1)
		f.must(f.Close())
		openSmall(t, errorfs.Wrap(m, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpRemove && strings.Contains(op.Path, "marker.manifest") {
				for range 40 {
					m.crash("after the new marker was created")
				}
			}
			return nil
		})))
		m.recover(t, fixture.expectLedger)
	})

	t.Run("among flushes and compactions", func(t *testing.T) {
		m := newCrashingDisk()
		f := openSmall(t, m)
		m.failOneIn(8)
		enter(f, m, 1, 40)
		m.recover(t, fixture.expectLedger)
	})

	t.Run("during a sweep", func(t *testing.T) {
		const size = 2100 // three commits of tombstones
		m := newCrashingDisk()
		f := openOn(t, m, 0)
		before := f.write(rows(0, size, one()).At("doomed"))
		m.failOneIn(3)
		f.write(graph.Delete().At("doomed"))
		m.acknowledged.Store(1)
		f.awaitClock(before + 1 + size)
		m.recover(t, func(f fixture, acknowledged int) {
			if clock := f.Latest().Clock(); clock < before+graph.Clock(acknowledged) {
				f.t.Fatalf("acknowledged writes are lost: the clock is %d, and was %d before the deletion", clock, before)
			}
			if acknowledged == 0 && f.Latest().Clock() == before {
				f.expect(f.Latest(), `{"doomed":[{"last":1},1]}`, `{"doomed":[{"$key":"002099","$value":1}]}`)
				return
			}
			f.expect(f.Latest(), `{"doomed":1}`, `{"doomed":null}`)
			f.awaitClock(before + 1 + size)
			if clock := f.put(`{"a":1}`); clock != before+2+size {
				f.t.Fatalf("the sweep wrote %d tombstones for %d rows", clock-before-2, size)
			}
		})
	})

	t.Run("during a restore from 0", func(t *testing.T) {
		source := open(t)
		source.put(`{"restored":{"a":1,"b":2}}`)
		m := newCrashingDisk()
		f := openSmall(t, m)
		enter(f, m, 1, 10)
		m.failOneIn(1)
		_, err := f.SubmitAs(t.Context(), repo.Erasing, func(x *tree.Txn) error {
			for id := range repo.ID(source.Latest().Clock()) {
				p, err := source.Snapshot().View().Get(id + 1)
				p.Restored = true
				if err == nil {
					_, err = x.Restore(p)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}).Wait()
		f.must(err)
		m.acknowledged.Store(0)
		f.must(f.Close())
		openSmall(t, m) // which flushes the erasure
		m.recover(t, func(f fixture, acknowledged int) {
			if acknowledged > 0 && f.entries() == acknowledged {
				f.expect(f.Latest(), `{"restored":1}`, `{"restored":null}`)
			} else {
				f.expect(f.Latest(), `[{},1]`, `[{"$key":"restored","a":1,"b":2}]`)
			}
		})
	})
}
