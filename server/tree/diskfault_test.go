package tree_test

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"go.uber.org/goleak"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// inside reports whether the calling goroutine is in a function of Pebble's.
func inside(function string) bool {
	callers := make([]uintptr, 64)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for frame, more := frames.Next(); more; frame, more = frames.Next() {
		if strings.HasSuffix(frame.Function, function) {
			return true
		}
	}
	return false
}

const (
	inRotation   = "(*DB).rotateWAL"
	inFlush      = "(*DB).flush1"
	inCompaction = "(*DB).compact"
)

var (
	creating = []errorfs.OpKind{errorfs.OpCreate}
	writing  = []errorfs.OpKind{errorfs.OpFileWrite}
	syncing  = []errorfs.OpKind{errorfs.OpFileSync, errorfs.OpFileSyncData}
	growing  = slices.Concat(creating, writing, []errorfs.OpKind{errorfs.OpFilePreallocate})
)

// A fault strikes some operations on some files, within a function if it names one.
type fault struct {
	kinds          []errorfs.OpKind
	file, function string
}

func (f fault) strikes(op errorfs.Op) bool {
	return slices.Contains(f.kinds, op.Kind) && strings.Contains(op.Path, f.file) && (f.function == "" || inside(f.function))
}

// fill writes on from entry n until it is refused, and returns the last that was not.
func (f fixture) fill(n int, cause error) int {
	f.t.Helper()
	for ; n < 2000; n++ {
		if _, err := f.enter(n); errors.Is(err, wire.Unavailable) && strings.Contains(err.Error(), cause.Error()) {
			return n - 1
		} else if err != nil {
			f.t.Fatalf("write %d: %v, want unavailable for %q", n, err, cause)
		}
	}
	f.t.Fatalf("no write was refused")
	return 0
}

// expectOnlyReads checks a tree whose disk has failed, and closes it.
func (f fixture) expectOnlyReads(acknowledged int) {
	f.t.Helper()
	if _, err := f.try(one().At("more")); !errors.Is(err, wire.Unavailable) || f.Failure() == nil {
		f.t.Fatalf("a later write got %v, and the failure is %v", err, f.Failure())
	}
	if got := f.entries(); got != acknowledged {
		f.t.Fatalf("reads show %d writes, want the %d that were acknowledged", got, acknowledged)
	}
	f.must(f.Close())
}

// expectRecovery opens a folder on a sound disk, and retries the write that failed.
func expectRecovery(t *testing.T, fs vfs.FS, acknowledged int) {
	t.Helper()
	f := openSmall(t, fs)
	if got := f.entries(); got != acknowledged && got != acknowledged+1 {
		t.Fatalf("%d writes are left of %d", got, acknowledged)
	}
	_, err := f.enter(acknowledged + 1)
	f.must(err)
	if f.entries() != acknowledged+1 {
		t.Fatalf("the retry of write %d leaves %d", acknowledged+1, f.entries())
	}
	f.must(f.Close())
}

func TestAFailedDiskRefusesWritesAndServesReads(t *testing.T) {
	for name, fault := range map[string]fault{
		"full disk":           {kinds: growing},
		"log write":           {writing, ".log", ""},
		"log sync":            {syncing, ".log", ""},
		"log close":           {syncing, ".log", inRotation},
		"log creation":        {creating, ".log", inRotation},
		"log reuse":           {[]errorfs.OpKind{errorfs.OpReuseForWrite}, ".log", inRotation},
		"rotation's sync":     {[]errorfs.OpKind{errorfs.OpFileSync}, "", inRotation},
		"flush creation":      {creating, ".sst", inFlush},
		"flush write":         {writing, ".sst", ""},
		"flush sync":          {syncing, ".sst", inFlush},
		"flush manifest":      {writing, "MANIFEST", inFlush},
		"compaction creation": {creating, ".sst", inCompaction},
		"compaction sync":     {syncing, ".sst", inCompaction},
		"compaction read":     {[]errorfs.OpKind{errorfs.OpFileReadAt}, ".sst", inCompaction},
		"compaction manifest": {syncing, "MANIFEST", inCompaction},
	} {
		t.Run(name, func(t *testing.T) {
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			cause := syscall.EIO
			if name == "full disk" {
				cause = syscall.ENOSPC
			}
			var broken atomic.Bool
			mem := vfs.NewCrashableMem()
			f := openSmall(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
				// A table is opened once for all, so readers would share that error.
				if broken.Load() && fault.strikes(op) && !inside("sstable.NewReader") {
					return cause
				}
				return nil
			})))
			_, err := f.enter(1)
			f.must(err)
			broken.Store(true)
			acknowledged := f.fill(2, cause)
			f.expectOnlyReads(acknowledged)
			expectRecovery(t, mem.CrashClone(vfs.CrashCloneCfg{}), acknowledged)
			expectRecovery(t, mem, acknowledged)
		})
	}
}

func writerIsStalled() bool {
	stacks := make([]byte, 1<<20)
	return slices.ContainsFunc(strings.Split(string(stacks[:runtime.Stack(stacks, true)]), "\n\n"), func(stack string) bool {
		return strings.Contains(stack, "maybeInduceWriteStall") && strings.Contains(stack, "sync.(*Cond).Wait")
	})
}

func TestAWriteThatWaitsForAFailingFlushOrCompactionIsAnswered(t *testing.T) {
	for _, function := range []string{inFlush, inCompaction} {
		t.Run(function, func(t *testing.T) {
			stall := sync.OnceFunc(func() {
				for !writerIsStalled() && t.Context().Err() == nil {
					runtime.Gosched()
				}
			})
			var broken atomic.Bool
			mem := vfs.NewMem()
			f := openSmall(t, errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if broken.Load() && (fault{creating, ".sst", function}).strikes(op) {
					stall()
					return syscall.ENOSPC
				}
				return nil
			})))
			broken.Store(true)
			acknowledged := f.fill(1, syscall.ENOSPC)
			f.expectOnlyReads(acknowledged)
			expectRecovery(t, mem, acknowledged)
		})
	}
}

// failingFrom returns a disk that fails from its nth change on, and whether it has.
func failingFrom(fs vfs.FS, n int64) (_ vfs.FS, failed func() bool) {
	var changes atomic.Int64
	kinds := slices.Concat(creating, writing, syncing, []errorfs.OpKind{errorfs.OpRename})
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if slices.Contains(kinds, op.Kind) && strings.HasPrefix(op.Path, "data") && changes.Add(1) > n {
			return syscall.ENOSPC
		}
		return nil
	})), func() bool { return changes.Load() > n }
}

func TestStartingOnAFailingDisk(t *testing.T) {
	for _, acknowledged := range []int{0, 3} {
		t.Run(fmt.Sprint(acknowledged, " writes"), func(t *testing.T) {
			before := vfs.NewCrashableMem()
			for n := range acknowledged {
				f := openSmall(t, before)
				_, err := f.enter(n + 1)
				f.must(errors.Join(err, f.Close()))
			}
			for n := int64(0); ; n++ {
				mem := before.CrashClone(vfs.CrashCloneCfg{})
				fs, failed := failingFrom(mem, n)
				f, err := tryOpenSmall(t, fs)
				switch {
				case err == nil && f.Failure() == nil:
					f.must(f.Close())
					if !failed() {
						return
					}
				case err == nil:
					f.expectOnlyReads(acknowledged)
				case acknowledged > 0 || !errors.Is(err, syscall.ENOSPC):
					t.Fatalf("failing from change %d: %v", n, err)
				}
				expectRecovery(t, mem, acknowledged)
			}
		})
	}
}

func TestADamagedTableFailsItsReadsAndNotTheProcess(t *testing.T) {
	mem := vfs.NewMem()
	f := openOn(t, mem, 0)
	for n := range 20 {
		_, err := f.enter(n + 1)
		f.must(err)
	}
	f.must(f.Close())
	f.must(openOn(t, mem, 0).Close()) // which writes the table
	names, err := mem.List("data/store")
	f.must(err)
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") {
			table, err := mem.OpenReadWrite("data/store/"+name, vfs.WriteCategoryUnspecified)
			f.must(err)
			info, err := table.Stat()
			f.must(err)
			_, err = table.WriteAt([]byte("damage"), info.Size()/2) // among the long values
			f.must(errors.Join(err, table.Close()))
		}
	}

	f = openOn(t, mem, 0)
	if _, err := f.Latest().Read(t.Context(), nil, query.Fields("rows")); !strings.Contains(fmt.Sprint(err), "checksum") {
		t.Errorf("the read got %v", err)
	}
	if err := f.Backup(io.Discard); err == nil {
		t.Error("a backup passes over the damage")
	}
	if _, err := f.enter(21); !errors.Is(err, wire.Unavailable) || !strings.Contains(err.Error(), "is damaged") {
		t.Errorf("a write got %v", err)
	}
	f.expect(f.Latest(), `{"count":1}`, `{"count":20}`)
}
