package repo

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// A folder has laggingFormat while it is open, and so after a crash. A version of Winnow that
// knows no watermark would miss the backlog in its searches, and refuses that format.
const (
	completeFormat = 1 // every primitive's postings are stored
	laggingFormat  = 2 // those after the watermark are not
)

const (
	formatFile  = "FORMAT"
	formatLine  = "winnow format %d\n"
	storeFolder = "store"
)

// openFolder locks the data folder, checks or writes its format version, and opens the
// Pebble database in it. Pebble uses d, which may already have failed on return.
func openFolder(dir string, o Options, d *disk) (*pebble.DB, *pebble.Lock, error) {
	// This check comes first, because even taking the lock would change a folder of
	// another format.
	if err := checkFormat(o.FS, dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	store := o.FS.PathJoin(dir, storeFolder)
	if err := o.FS.MkdirAll(store, 0o700); err != nil {
		return nil, nil, err
	}
	lock, err := pebble.LockDirectory(store, o.FS)
	if _, isPathError := errors.AsType[*fs.PathError](err); isPathError {
		return nil, nil, err // The lock file could not be opened at all.
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w (%v)", ErrLocked, err)
	}
	db, err := openLocked(dir, o, d, lock)
	if err != nil {
		return nil, nil, errors.Join(err, d.failure(), lock.Close())
	}
	return db, lock, nil
}

// openLocked is the part of openFolder that runs under the folder's lock.
func openLocked(dir string, o Options, d *disk, lock *pebble.Lock) (*pebble.DB, error) {
	err := checkFormat(o.FS, dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = initFolder(o.FS, dir)
	}
	if err != nil {
		return nil, err
	}
	options := storeOptions(o, lock)
	d.install(options)
	return pebble.Open(o.FS.PathJoin(dir, storeFolder), options)
}

func storeOptions(o Options, lock *pebble.Lock) *pebble.Options {
	options := &pebble.Options{
		Lock:         lock,
		Logger:       storeLogger{o.Logger},
		CacheSize:    o.CacheBytes / 2,
		MemTableSize: cmp.Or(o.MemTableBytes, 16<<20),
		// The version is explicit, so that upgrading Pebble does not change the format.
		FormatMajorVersion: pebble.FormatTableFormatV6,
	}
	// Memtables are charged to Pebble's cache, which must have room beyond them.
	options.CacheSize += 2 * int64(options.MemTableSize)
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // The other levels inherit it.
	return options
}

func checkFormat(fsys vfs.FS, dir string) error {
	f, err := fsys.Open(fsys.PathJoin(dir, formatFile))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(f, 100))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil {
		return fmt.Errorf("%w: its %s file says %q", ErrFormat, formatFile, strings.TrimSpace(string(text)))
	}
	if version != completeFormat && version != laggingFormat {
		return fmt.Errorf("%w: it has format %d and this version of Winnow reads formats up to %d; use a newer Winnow", ErrFormat, version, laggingFormat)
	}
	return nil
}

// writeFormat replaces the format file so that a crash leaves all of it or none.
func writeFormat(fsys vfs.FS, dir string, version int) error {
	final := fsys.PathJoin(dir, formatFile)
	f, err := fsys.Create(final+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, formatLine, version)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := fsys.Rename(final+".new", final); err != nil {
		return err
	}
	return syncFolder(fsys, dir)
}

// initFolder makes dir a data folder.
func initFolder(fsys vfs.FS, dir string) error {
	if err := writeFormat(fsys, dir, completeFormat); err != nil {
		return err
	}
	// The data folder may be new too, and so may its ancestors. An ancestor that this
	// process may not open was not created by it, and needs no sync.
	for parent := fsys.PathDir(dir); parent != dir; dir, parent = parent, fsys.PathDir(parent) {
		if err := syncFolder(fsys, parent); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

func syncFolder(fsys vfs.FS, dir string) error {
	f, err := fsys.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// storeLogger sends Pebble's messages to slog.
type storeLogger struct{ log *slog.Logger }

func (l storeLogger) Infof(format string, args ...any)  { l.log.Debug(fmt.Sprintf(format, args...)) }
func (l storeLogger) Errorf(format string, args ...any) { l.log.Error(fmt.Sprintf(format, args...)) }

// Fatalf must not return: Pebble calls it when it cannot go on safely.
func (l storeLogger) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	panic(fmt.Sprintf(format, args...))
}
