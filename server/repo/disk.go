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

// A disk wraps the file system for Pebble, which cannot survive a failed write. Pebble
// panics if it cannot close or create its log, calls Fatalf if it cannot write its
// manifest, and retries a flush for ever while writers stall.
//
// At the first failure a disk therefore stops changing the folder, which stays as a
// crash would have left it, and lets Pebble go on in memory. A write that Pebble reports
// as successful is durable only if [disk.write] returns nil too.
type disk struct {
	vfs.FS
	memory vfs.FS // holds the files that are created after the failure, by base name
	log    *slog.Logger

	healthy    context.Context // ends at the first failure, which is its cause
	markFailed context.CancelCauseFunc
	writers    atomic.Int32 // the calls of write that are under way
}

func newDisk(fsys vfs.FS, log *slog.Logger) *disk {
	d := &disk{FS: fsys, memory: vfs.NewMem(), log: log}
	d.healthy, d.markFailed = context.WithCancelCause(context.Background())
	return d
}

// failure returns nil until the disk fails, and then an error that matches ErrFailed.
func (d *disk) failure() error { return context.Cause(d.healthy) }

func (d *disk) fail(cause error) {
	if d.failure() == nil {
		d.markFailed(fmt.Errorf("%w: %w", ErrFailed, cause))
		d.log.Error("refusing writes until the server is restarted", "error", cause)
	}
}

// write runs a Pebble call that changes the database, and returns the disk's failure if
// there is one before or after it. Pebble may stall the call until a flush or a
// compaction is done.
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

// install makes Pebble use d and report its background errors to d.
func (d *disk) install(o *pebble.Options) {
	o.FS = d
	// This constructor is the only one that Pebble exports. It leaves out a timer
	// that matters only when the number of compactions allowed goes up.
	o.Experimental.CompactionScheduler = compactionScheduler{pebble.NewConcurrencyLimitSchedulerWithNoPeriodicGrantingForTest(), d}
	o.EventListener = &pebble.EventListener{
		// Pebble's default handler ends the process. With this one, the read that met the
		// damage gets an error.
		DataCorruption: func(info pebble.DataCorruptionInfo) { d.fail(fmt.Errorf("%s is damaged: %w", info.Path, info.Details)) },
		// Pebble would retry a compaction that cannot read until writes stall for good.
		CompactionEnd: func(info pebble.CompactionInfo) {
			if info.Err != nil && !errors.Is(info.Err, pebble.ErrCancelledCompaction) {
				d.fail(info.Err)
			}
		},
	}
}

// A compactionScheduler behaves like Pebble's own until the disk fails. After that,
// compactions write to memory and would fill it, so they run only while a writer may be
// waiting for one.
type compactionScheduler struct {
	pebble.CompactionScheduler
	disk *disk
}

func (s compactionScheduler) Register(goroutines int, db pebble.DBForCompaction) {
	s.CompactionScheduler.Register(goroutines, throttledDB{db, s.disk})
}

// A throttledDB is the database as a compactionScheduler presents it to Pebble's.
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

// mutate makes a change to the folder, unless the disk has failed. It reports whether
// the change was made.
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

// create opens a new file with onDisk, or in memory if the disk has failed.
func (d *disk) create(name string, onDisk func() (vfs.File, error)) (vfs.File, error) {
	var f vfs.File
	created := d.mutate(func() (err error) {
		f, err = onDisk()
		return err
	})
	if !created {
		return d.memory.Create(d.PathBase(name), vfs.WriteCategoryUnspecified)
	}
	return &diskFile{File: f, disk: d, isTable: strings.HasSuffix(name, ".sst")}, nil
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// Pebble does not sync the folder between creating a manifest and creating the marker
	// that names it. A power loss could keep only the marker, and the store would not open.
	if strings.HasPrefix(d.PathBase(name), "marker.") {
		d.mutate(func() error { return syncFolder(d.FS, d.PathDir(name)) })
	}
	return d.create(name, func() (vfs.File, error) { return d.FS.Create(name, category) })
}

func (d *disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return d.create(name, func() (vfs.File, error) { return d.FS.ReuseForWrite(old, name, category) })
}

// Rename can hide a failure, because Pebble renames only its OPTIONS file and does not
// read that file back.
func (d *disk) Rename(old, name string) error {
	d.mutate(func() error { return d.FS.Rename(old, name) })
	return nil
}

// Remove deletes nothing from the folder after a failure, because the manifest in the
// folder still needs the file.
func (d *disk) Remove(name string) error {
	if d.failure() == nil {
		return d.FS.Remove(name)
	}
	_ = d.memory.Remove(d.PathBase(name)) // The file may exist only in the folder.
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

// A diskFile is a file that was opened for writing in the folder, not in memory.
type diskFile struct {
	vfs.File
	disk    *disk
	isTable bool
}

// mutate hides a failure from Pebble, unless the file is a table. Pebble reads tables
// back, so it has to learn of the failure and write the table again, in memory.
func (f *diskFile) mutate(do func() error) error {
	succeeded := f.disk.mutate(do)
	if succeeded || !f.isTable {
		return nil
	}
	return f.disk.failure()
}

func (f *diskFile) Write(b []byte) (int, error) {
	err := f.mutate(func() error {
		_, err := f.File.Write(b)
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(b), nil
}

func (f *diskFile) Sync() error     { return f.mutate(f.File.Sync) }
func (f *diskFile) SyncData() error { return f.mutate(f.File.SyncData) }

func (f *diskFile) SyncTo(length int64) (full bool, _ error) {
	err := f.mutate(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

func (f *diskFile) Close() error {
	err := f.File.Close()
	return f.mutate(func() error { return err })
}

// Failure returns why the repository takes no more writes, or nil if it does.
func (r *Repo) Failure() error { return r.disk.failure() }

// DiskBytes returns an estimate of the disk space that the repository uses.
func (r *Repo) DiskBytes() uint64 { return r.db.Metrics().DiskSpaceUsage() }
