package repo

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// A backup is this line with the format version, every key and its value, an empty
// key, and the xxHash64 of all that. Keys and values follow their 32-bit lengths.
const backupLine = "winnow backup of format %d\n"

// Backup writes all that the repository holds after one commit, for [Unpack]. It
// holds up no write and needs no room on the disk.
func (r *Repo) Backup(to io.Writer) error {
	it, err := r.history.Load().iterator(nil) // which sees one state
	if err != nil {
		return err
	}
	sum := xxhash.New()
	w := bufio.NewWriterSize(io.MultiWriter(to, sum), 64<<10)
	field := func(b []byte) error { // w remembers its first error
		_, _ = w.Write(binary.BigEndian.AppendUint32(w.AvailableBuffer(), uint32(len(b))))
		_, err := w.Write(b)
		return err
	}
	_, err = fmt.Fprintf(w, backupLine, formatVersion)
	for more := it.First(); more && err == nil; more = it.Next() {
		var value []byte
		value, err = it.ValueAndErr()
		if err == nil {
			_ = field(it.Key())
			err = field(value)
		}
	}
	if err := errors.Join(err, it.Close()); err != nil {
		return err
	}
	_ = field(nil)
	err = w.Flush()
	if err == nil {
		_, err = to.Write(sum.Sum(nil))
	}
	return err
}

// Unpack makes the empty folder dir a data folder, from what [Repo.Backup] wrote,
// and returns its clock. After an error dir is of no use.
func Unpack(dir string, backup io.Reader) (Clock, error) {
	o := Options{FS: vfs.Default, Logger: slog.New(slog.DiscardHandler)}
	d := newDisk(o.FS, o.Logger)
	db, lock, err := openFolder(dir, o, d)
	if err != nil {
		return 0, err
	}
	h, err := unpack(db, d, bufio.NewReaderSize(backup, 64<<10))
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the backup was cut short")
	}
	if err == nil {
		err = d.write(db.Flush)
	}
	return h.clock, errors.Join(err, db.Close(), lock.Close())
}

func unpack(db *pebble.DB, d *disk, from *bufio.Reader) (h head, err error) {
	line, err := from.ReadSlice('\n')
	var version int
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return h, err
	} else if _, err := fmt.Sscanf(string(line), backupLine, &version); err != nil {
		return h, fmt.Errorf("%w: %.40q is not the start of a backup", ErrFormat, line)
	} else if version != formatVersion {
		return h, fmt.Errorf("%w: the backup has format %d and this version of Winnow writes format %d; use the server's version", ErrFormat, version, formatVersion)
	}
	sum := xxhash.New()
	_, _ = sum.Write(line) // it cannot fail
	r := io.TeeReader(from, sum)
	var key, value bytes.Buffer
	batch := db.NewBatch()
	defer batch.Close()
	for ended := false; !ended; {
		err = readField(r, &key)
		ended = key.Len() == 0
		if err == nil && !ended {
			err = readField(r, &value)
			if err == nil {
				err = batch.Set(key.Bytes(), value.Bytes(), nil)
			}
		}
		if err == nil && (ended || batch.Len() >= maxGroupBytes) {
			err = d.write(func() error { return batch.Commit(pebble.NoSync) })
			batch.Reset()
		}
		if err != nil {
			return h, err
		}
	}
	var stated uint64
	if err := binary.Read(from, binary.BigEndian, &stated); err != nil {
		return h, err
	} else if stated != sum.Sum64() {
		return h, errors.New("the backup does not match its checksum")
	}
	stored, _, err := fetch(db, []byte{headSpace})
	if err != nil {
		return h, err
	}
	return decodeHead(stored)
}

// readField grows b as bytes arrive, so that a damaged length allocates nothing.
func readField(r io.Reader, b *bytes.Buffer) error {
	var length [4]byte
	_, err := io.ReadFull(r, length[:])
	b.Reset()
	if err == nil {
		_, err = io.CopyN(b, r, int64(binary.BigEndian.Uint32(length[:])))
	}
	return err
}
