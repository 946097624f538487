package repo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// A disk stands between Pebble and the file system, because Pebble cannot live
// with a failed write. It panics if it cannot close or create its log, calls
// Fatalf if it cannot write its manifest, and retries a flush for ever while
// writers stall.
//
// At the first failure a disk therefore stops changing the folder, which stays as
// a crash would have left it, and lets Pebble go on in memory. What Pebble calls
// written is durable only if [disk.write] agrees.
type disk struct {
	vfs.FS
	memory vfs.FS // has the files that are created after the failure, by base name
	log    *slog.Logger

	healthy    context.Context // its cause is the failure
	markFailed context.CancelCauseFunc
	writers    atomic.Int32
}

func newDisk(fsys vfs.FS, log *slog.Logger) *disk {
	d := &disk{FS: fsys, memory: vfs.NewMem(), log: log}
	d.healthy, d.markFailed = context.WithCancelCause(context.Background())
	return d
}

// failure is nil, or matches ErrFailed from some time on.
func (d *disk) failure() error { return context.Cause(d.healthy) }

func (d *disk) fail(cause error) {
	if d.failure() == nil {
		d.markFailed(fmt.Errorf("%w: %w", ErrFailed, cause))
		d.log.Error("refusing writes until the server is restarted", "error", cause)
	}
}

// write runs a call that Pebble may stall until a flush or compaction is done.
func (d *disk) write(call func() error) error {
	d.writers.Add(1)
	defer d.writers.Add(-1)
	if err := d.failure(); err != nil {
		return err
	}
	err := call()
	if failure := d.failure(); failure != nil {
		return failure
	}
	return err
}

// install makes Pebble use d.
func (d *disk) install(o *pebble.Options) {
	o.FS = d
	// This constructor is the only one that Pebble exports. It leaves out a timer
	// that matters only when the number of compactions allowed goes up.
	o.Experimental.CompactionScheduler = compactionScheduler{pebble.NewConcurrencyLimitSchedulerWithNoPeriodicGrantingForTest(), d}
	o.EventListener = &pebble.EventListener{
		// The default ends the process. The read that met the damage gets an error.
		DataCorruption: func(info pebble.DataCorruptionInfo) { d.fail(fmt.Errorf("%s is damaged: %w", info.Path, info.Details)) },
		// One that cannot read would be retried until writes stall for good.
		CompactionEnd: func(info pebble.CompactionInfo) {
			if info.Err != nil && !errors.Is(info.Err, pebble.ErrCancelledCompaction) {
				d.fail(info.Err)
			}
		},
	}
}

// A compactionScheduler is Pebble's own until the disk fails. Compactions into memory would
// then fill it, so they go on only to free a writer.
type compactionScheduler struct {
	pebble.CompactionScheduler
	disk *disk
}

func (s compactionScheduler) Register(goroutines int, db pebble.DBForCompaction) {
	s.CompactionScheduler.Register(goroutines, throttledDB{db, s.disk})
}

type throttledDB struct {
	pebble.DBForCompaction
	disk *disk
}

func (s throttledDB) GetAllowedWithoutPermission() int {
	if s.disk.failure() != nil && s.disk.writers.Load() == 0 {
		return 0
	}
	return s.DBForCompaction.GetAllowedWithoutPermission()
}

// mutate makes a change to the folder, unless one has failed, and reports whether
// it was made.
func (d *disk) mutate(do func() error) bool {
	if d.failure() != nil {
		return false
	}
	err := do()
	if err != nil {
		d.fail(err)
	}
	return err == nil
}

func (d *disk) create(name string, onDisk func() (vfs.File, error)) (f vfs.File, err error) {
	if !d.mutate(func() error { f, err = onDisk(); return err }) {
		return d.memory.Create(d.PathBase(name), vfs.WriteCategoryUnspecified)
	}
	return &diskFile{File: f, disk: d, isTable: strings.HasSuffix(name, ".sst")}, nil
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// Pebble does not sync the folder between creating a manifest and the marker that
	// names it, so a power loss could keep the marker alone, and the store not open.
	if strings.HasPrefix(d.PathBase(name), "marker.") {
		d.mutate(func() error { return syncFolder(d.FS, d.PathDir(name)) })
	}
	return d.create(name, func() (vfs.File, error) { return d.FS.Create(name, category) })
}

func (d *disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return d.create(name, func() (vfs.File, error) { return d.FS.ReuseForWrite(old, name, category) })
}

// Rename serves only Pebble's OPTIONS file, which it does not read back.
func (d *disk) Rename(old, name string) error {
	d.mutate(func() error { return d.FS.Rename(old, name) })
	return nil
}

// Remove spares the folder after a failure: its manifest still needs the file.
func (d *disk) Remove(name string) error {
	if d.failure() == nil {
		return d.FS.Remove(name)
	}
	_ = d.memory.Remove(d.PathBase(name)) // it may not be there
	return nil
}

func (d *disk) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if f, err := d.memory.Open(d.PathBase(name)); err == nil {
		return f, nil
	}
	return d.FS.Open(name, options...)
}

func (d *disk) Stat(name string) (vfs.FileInfo, error) {
	if info, err := d.memory.Stat(d.PathBase(name)); err == nil {
		return info, nil
	}
	return d.FS.Stat(name)
}

func (d *disk) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &diskFile{File: f, disk: d}, nil
}

func (d *disk) Unwrap() vfs.FS { return d.FS }

// A diskFile was opened for writing in the folder itself.
type diskFile struct {
	vfs.File
	disk    *disk
	isTable bool
}

// mutate hides a failure, except from the writer of a table. That will be read
// back, so Pebble has to start it again.
func (f *diskFile) mutate(do func() error) error {
	if f.disk.mutate(do) || !f.isTable {
		return nil
	}
	return f.disk.failure()
}

func (f *diskFile) Write(b []byte) (int, error) {
	if err := f.mutate(func() error { _, err := f.File.Write(b); return err }); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (f *diskFile) Sync() error     { return f.mutate(f.File.Sync) }
func (f *diskFile) SyncData() error { return f.mutate(f.File.SyncData) }

func (f *diskFile) SyncTo(length int64) (full bool, _ error) {
	err := f.mutate(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *diskFile) Close() error {
	err := f.File.Close()
	return f.mutate(func() error { return err })
}

// Failure returns why the repository takes no more writes, or nil if it does.
func (r *Repo) Failure() error { return r.disk.failure() }

// DiskBytes returns about how much of the disk the repository takes.
func (r *Repo) DiskBytes() uint64 { return r.db.Metrics().DiskSpaceUsage() }
