package client

import (
	"bytes"
	"cmp"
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

// A file keeps a client's queue and cache in a bbolt database. A write is added
// at once. It is removed only together with a cache that reflects it, so after a
// crash it is still shown, and sent again to no effect. A nil file keeps nothing.
type file struct {
	db   *bolt.DB
	user string
	step func(name string) // nil outside tests
}

const fileFormat = "1"

// Every value but the format is sealed.
var (
	// Each user has a state bucket, with the format, a header, and two graphs in their notation.
	stateBucket          = []byte("winnow")
	formatKey, headerKey = []byte("format"), []byte("header")
	pastKey, watchedKey  = []byte("past"), []byte("watched")
	// The queue bucket holds MessagePack requests by their big-endian Seq. Its
	// sequence is the last Seq that was added, since that write may be removed first.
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

// seal adds a checksum, since bbolt has none for values. Damage would otherwise be
// sent as a write, or stay in a watch that resumes.
func seal(value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.ChecksumIEEE(value))
}

// unseal returns nil for what is missing or damaged.
func unseal(sealed []byte) []byte {
	end := len(sealed) - crc32.Size
	if end < 0 || crc32.ChecksumIEEE(sealed[:end]) != binary.BigEndian.Uint32(sealed[end:]) {
		return nil
	}
	return sealed[:end]
}

func damaged(how any) error {
	return fmt.Errorf("it is damaged (%v); move it away to start without its cache and its queued writes", how)
}

// openFile opens or creates a file, and calls read with what it has of a user's.
func openFile(path, user string, read func(state, queue *bolt.Bucket) error) (*file, error) {
	// First only to look: opening for writing trusts the file, and may change it.
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		db, err := openDatabase(path, true, func(tx *bolt.Tx) error { return inspect(tx, info.Size()) })
		if err != nil {
			return nil, err
		}
		_ = db.Close() // nothing was written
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

func openDatabase(path string, readOnly bool, view func(*bolt.Tx) error) (db *bolt.DB, err error) {
	// A bad page makes bbolt panic, or read outside the mapped file.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if damage := recover(); damage != nil {
			err = damaged(damage)
		}
		if err != nil && db != nil {
			_ = db.Close() // nothing was written
		}
	}()
	db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Millisecond, ReadOnly: readOnly})
	_, unopened := errors.AsType[*os.PathError](err)
	switch {
	case err == nil:
		return db, db.View(view)
	case errors.Is(err, bolterrors.ErrTimeout):
		err = errors.New("another client has it open")
	case readOnly && !unopened:
		err = fmt.Errorf("it is not one, or is damaged (%w)", err)
	}
	return nil, err
}

// inspect returns why a database is not a client's file that this version can use.
func inspect(tx *bolt.Tx, size int64) error {
	if tx.Size() > size {
		return damaged("its end is missing")
	}
	if first, _ := tx.Cursor().First(); first == nil {
		return nil // its first client ended before it could write
	}
	name, _ := tx.Cursor().Seek(stateBucket) // whoever's: all have one format
	state := tx.Bucket(name)
	if !bytes.HasPrefix(name, stateBucket) || state == nil || state.Get(formatKey) == nil {
		return errors.New("it belongs to another program")
	}
	if format := state.Get(formatKey); string(format) != fileFormat {
		return fmt.Errorf("it has format %.20q and this version of Winnow reads format %q; use a newer Winnow", format, fileFormat)
	}
	return nil
}

func (f *file) add(p *Pending) error {
	return f.update("add the write to", func(_, queue *bolt.Bucket) error {
		message := seal(wire.MessagePack.AppendRequests(nil, p.request(1, 0)))
		return errors.Join(queue.Put(seqKey(p.seq), message), queue.SetSequence(p.seq))
	})
}

func (f *file) remove(p *Pending) error {
	return f.update("remove the write from", func(_, queue *bolt.Bucket) error { return queue.Delete(seqKey(p.seq)) })
}

// update makes all of a change or none, and returns once it is on disk.
func (f *file) update(action string, change func(state, queue *bolt.Bucket) error) error {
	if f == nil {
		return nil
	}
	err := f.db.Update(func(tx *bolt.Tx) error {
		state, err := tx.CreateBucketIfNotExists(bucketOf(f.user, stateBucket))
		queue, queueErr := tx.CreateBucketIfNotExists(bucketOf(f.user, queueBucket))
		err = cmp.Or(err, queueErr)
		if err != nil {
			return err
		}
		defer f.reach("before", action)
		return change(state, queue)
	})
	if err != nil {
		return fmt.Errorf("cannot %s %s: %w", action, f.db.Path(), err)
	}
	f.reach("after", action)
	return nil
}

func (f *file) reach(when, action string) {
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
