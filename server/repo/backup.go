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

// A backup consists of backupLine, every key with its value, an empty key, and the
// xxHash64 of all those bytes. Each key and each value follows its 32-bit length.
const backupLine = "winnow backup of format %d\n"

// Backup writes everything that the repository holds at one commit, in the form that
// [Unpack] reads. It delays no write and needs no room on the disk.
func (r *Repo) Backup(to io.Writer) error {
	snapshot, release := r.history.Load().snapshot()
	backlog, err := r.backlogOf(snapshot)
	if err != nil {
		return errors.Join(err, release())
	}
	// The iterator keeps the snapshot's state, whatever is committed meanwhile.
	it, err := snapshot.NewIter(nil)
	if err := errors.Join(err, release()); err != nil {
		return err
	}
	sum := xxhash.New()
	w := bufio.NewWriterSize(io.MultiWriter(to, sum), 64<<10)
	// A bufio.Writer keeps its first error, so a later write or the flush reports it.
	_, _ = fmt.Fprintf(w, backupLine, completeFormat)
	err = writeEntries(w, it)
	if err := errors.Join(err, it.Close()); err != nil {
		return err
	}
	// With the backlog's postings, the backup needs no watermark.
	if err := backlog.eachEntry(func(key, value []byte) error { return writeEntry(w, key, value) }); err != nil {
		return err
	}
	_ = writeField(w, nil)
	if err := w.Flush(); err != nil {
		return err
	}
	_, err = to.Write(sum.Sum(nil))
	return err
}

// backlogOf works out the postings that a snapshot lacks. The snapshot may hold a group that
// no view shows yet, so its log is read as a history of its own.
func (r *Repo) backlogOf(snapshot *pebble.Snapshot) (*pendingPostings, error) {
	end, err := readHead(snapshot)
	if err != nil {
		return nil, err
	}
	watermark, err := loadWatermark(snapshot, end.clock)
	if err != nil {
		return nil, err
	}
	h := r.newHistory(end, watermark, 0)
	h.frozen = snapshot
	return View{history: h}.Latest().postingsAfter(watermark)
}

// writeEntries writes every key of an iterator but the watermark, each followed by its value.
func writeEntries(w *bufio.Writer, it *pebble.Iterator) error {
	for more := it.First(); more; more = it.Next() {
		if it.Key()[0] == watermarkSpace {
			continue
		}
		value, err := it.ValueAndErr()
		if err != nil {
			return err
		}
		if err := writeEntry(w, it.Key(), value); err != nil {
			return err
		}
	}
	return nil
}

func writeEntry(w *bufio.Writer, key, value []byte) error {
	_ = writeField(w, key) // The next write reports an error.
	return writeField(w, value)
}

func writeField(w *bufio.Writer, b []byte) error {
	_, _ = w.Write(binary.BigEndian.AppendUint32(w.AvailableBuffer(), uint32(len(b))))
	_, err := w.Write(b)
	return err
}

// Unpack builds a data folder in the empty folder dir from what [Repo.Backup] wrote,
// and returns the backup's clock. After an error, dir is not a usable data folder.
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

// unpack copies a backup into db, verifies its checksum and returns its head.
func unpack(db *pebble.DB, d *disk, from *bufio.Reader) (head, error) {
	line, err := readBackupLine(from)
	if err != nil {
		return head{}, err
	}
	sum := xxhash.New()
	_, _ = sum.Write(line) // Writing to a hash cannot fail.
	if err := copyEntries(db, d, io.TeeReader(from, sum)); err != nil {
		return head{}, err
	}
	var stated uint64
	if err := binary.Read(from, binary.BigEndian, &stated); err != nil {
		return head{}, err
	}
	if stated != sum.Sum64() {
		return head{}, errors.New("the backup does not match its checksum")
	}
	return readHead(db)
}

// readBackupLine reads the first line of a backup and checks its format version. The
// line is valid until the next read.
func readBackupLine(from *bufio.Reader) ([]byte, error) {
	line, err := from.ReadSlice('\n')
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	var version int
	if _, err := fmt.Sscanf(string(line), backupLine, &version); err != nil {
		return nil, fmt.Errorf("%w: %.40q is not the start of a backup", ErrFormat, line)
	}
	if version != completeFormat {
		return nil, fmt.Errorf("%w: the backup has format %d and this version of Winnow writes format %d; use the server's version", ErrFormat, version, completeFormat)
	}
	return line, nil
}

// copyEntries writes keys and values to db in batches, until it reads the empty key.
func copyEntries(db *pebble.DB, d *disk, r io.Reader) error {
	batch := db.NewBatch()
	defer batch.Close()
	commit := func() error { return batch.Commit(pebble.NoSync) }
	var key, value bytes.Buffer
	for {
		if err := readField(r, &key); err != nil {
			return err
		}
		if key.Len() == 0 {
			return d.write(commit)
		}
		if err := readField(r, &value); err != nil {
			return err
		}
		if err := batch.Set(key.Bytes(), value.Bytes(), nil); err != nil {
			return err
		}
		if batch.Len() >= maxGroupBytes {
			if err := d.write(commit); err != nil {
				return err
			}
			batch.Reset()
		}
	}
}

// readField reads a length and then that many bytes into b. The buffer grows only as
// bytes arrive, so a damaged length cannot cause a huge allocation.
func readField(r io.Reader, b *bytes.Buffer) error {
	var length [4]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return err
	}
	b.Reset()
	_, err := io.CopyN(b, r, int64(binary.BigEndian.Uint32(length[:])))
	return err
}
