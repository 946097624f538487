package client

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/winnow-sync/winnow/sync/wire"
)

// A file keeps a client's queue and cache in a bbolt database. The methods of a nil
// *file do nothing.
//
// A write is added as soon as it is queued. A committed write is removed only in the
// transaction that saves a cache which reflects it. So after a crash, either the cache
// or the overlay shows the write. In the second case the write is sent again, which has
// no effect.
type file struct {
	db   *bolt.DB
	user string
	// step lets a test stop the process before and after each commit. It is nil otherwise.
	step func(name string)
}

const fileFormat = "1"

// Each user has two buckets. Every value except the format ends with a checksum.
var (
	// The state bucket holds the four keys below.
	stateBucket = []byte("winnow")
	formatKey   = []byte("format")  // fileFormat
	headerKey   = []byte("header")  // a header, as JSON
	cacheKey    = []byte("past")    // the staleCache, in the text notation of graphs
	watchedKey  = []byte("watched") // the results of the watches, in the same notation

	// The queue bucket holds each write as a MessagePack request, under its big-endian
	// seq. The bucket's sequence is the last seq that was added. The keys cannot tell
	// that, because the last write may be refused and removed before the earlier ones.
	queueBucket = []byte("queue")
)

// bucketOf returns the name of a user's state or queue bucket.
func bucketOf(user string, bucket []byte) []byte {
	if user == "" {
		return bucket
	}
	return fmt.Appendf(nil, "%s/%s", bucket, user)
}

func seqKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// appendChecksum protects a value, which bbolt does not. Without a checksum, damaged
// data could be sent as a write, or stay in a watch that resumes.
func appendChecksum(value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.ChecksumIEEE(value))
}

// stripChecksum returns a stored value without its checksum, or nil if the value is
// missing or damaged.
func stripChecksum(stored []byte) []byte {
	end := len(stored) - crc32.Size
	if end < 0 || crc32.ChecksumIEEE(stored[:end]) != binary.BigEndian.Uint32(stored[end:]) {
		return nil
	}
	return stored[:end]
}

func damaged(how any) error {
	return fmt.Errorf("it is damaged (%v); move it away to start without its cache and its queued writes", how)
}

// openFile opens or creates a file. If the file has buckets for the user, openFile calls
// read with them.
func openFile(path, user string, read func(state, queue *bolt.Bucket) error) (*file, error) {
	// Check the file read-only first. When bbolt opens a file for writing, it trusts the
	// contents and may change them.
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		db, err := openDatabase(path, true, func(tx *bolt.Tx) error { return checkFormat(tx, info.Size()) })
		if err != nil {
			return nil, err
		}
		_ = db.Close() // Nothing was written, so an error loses nothing.
	}
	db, err := openDatabase(path, false, func(tx *bolt.Tx) error {
		if state := tx.Bucket(bucketOf(user, stateBucket)); state != nil {
			return read(state, tx.Bucket(bucketOf(user, queueBucket)))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &file{db: db, user: user}, nil
}

// openDatabase opens a database and calls view in a read transaction. If view fails, the
// database is closed again.
func openDatabase(path string, readOnly bool, view func(*bolt.Tx) error) (db *bolt.DB, err error) {
	// A bad page makes bbolt panic, or read outside the mapped file.
	previous := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(previous)
	defer func() {
		if damage := recover(); damage != nil {
			err = damaged(damage)
		}
		if err != nil && db != nil {
			_ = db.Close() // Nothing was written, so an error loses nothing.
		}
	}()

	db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond, ReadOnly: readOnly})
	_, isPathError := errors.AsType[*os.PathError](err)
	switch {
	case err == nil:
		return db, db.View(view)
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another client has it open")
	case readOnly && !isPathError:
		return nil, fmt.Errorf("it is not one, or is damaged (%w)", err)
	}
	return nil, err
}

// checkFormat returns an error unless a database is a client's file that this version
// can use.
func checkFormat(tx *bolt.Tx, fileSize int64) error {
	if tx.Size() > fileSize {
		return damaged("its end is missing")
	}
	if first, _ := tx.Cursor().First(); first == nil {
		return nil // The client that created the file ended before it wrote anything.
	}
	// All users in a file have the same format, so any state bucket will do.
	name, _ := tx.Cursor().Seek(stateBucket)
	state := tx.Bucket(name)
	if !bytes.HasPrefix(name, stateBucket) || state == nil || state.Get(formatKey) == nil {
		return errors.New("it belongs to another program")
	}
	if format := state.Get(formatKey); string(format) != fileFormat {
		return fmt.Errorf("it has format %.20q and this version of Winnow reads format %q; use a newer Winnow", format, fileFormat)
	}
	return nil
}

func (f *file) addWrite(p *Pending) error {
	return f.update("add the write to", func(_, queue *bolt.Bucket) error {
		message := wire.MessagePack.AppendRequests(nil, p.request(1, 0))
		if err := queue.Put(seqKey(p.seq), appendChecksum(message)); err != nil {
			return err
		}
		return queue.SetSequence(p.seq)
	})
}

func (f *file) removeWrite(p *Pending) error {
	return f.update("remove the write from", func(_, queue *bolt.Bucket) error { return queue.Delete(seqKey(p.seq)) })
}

// update makes a change in one transaction, and returns once it is on disk. The action
// describes the change in an error, as in "cannot <action> <path>".
func (f *file) update(action string, change func(state, queue *bolt.Bucket) error) error {
	if f == nil {
		return nil
	}
	err := f.db.Update(func(tx *bolt.Tx) error {
		state, err := tx.CreateBucketIfNotExists(bucketOf(f.user, stateBucket))
		if err != nil {
			return err
		}
		queue, err := tx.CreateBucketIfNotExists(bucketOf(f.user, queueBucket))
		if err != nil {
			return err
		}
		err = change(state, queue)
		f.reportStep("before", action)
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot %s %s: %w", action, f.db.Path(), err)
	}
	f.reportStep("after", action)
	return nil
}

func (f *file) reportStep(when, action string) {
	if f.step != nil {
		f.step(when + " " + action)
	}
}

func (f *file) close() error {
	if f == nil {
		return nil
	}
	return f.db.Close()
}
