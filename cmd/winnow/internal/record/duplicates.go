package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2"
)

// maxKeysInMemory is how many keys of one branch are kept in memory.
const maxKeysInMemory = 4096

// A DuplicateFinder finds keys that occur twice in one branch. It sorts the keys of large
// branches on disk, so that memory does not grow with the file. The zero value is ready for use.
type DuplicateFinder struct {
	folder   string
	db       *pebble.DB
	setCount uint64
}

// A KeySet holds the keys of one branch. A nil KeySet accepts any key.
type KeySet struct {
	finder      *DuplicateFinder
	id          uint64
	inMemory    map[string]int // the line of each key, or nil once the keys are on disk
	storedCount uint64
}

// NewSet returns an empty set for the keys of one branch. It returns nil if f is nil.
func (f *DuplicateFinder) NewSet() *KeySet {
	if f == nil {
		return nil
	}
	f.setCount++
	return &KeySet{finder: f, id: f.setCount, inMemory: map[string]int{}}
}

// Add records a key. It reports a duplicate while the set is in memory. Once the set is on
// disk, only [DuplicateFinder.Check] does.
func (s *KeySet) Add(k string, line int) error {
	if s == nil {
		return nil
	}
	if s.inMemory == nil {
		return s.addToDisk(k, line)
	}
	if first, seen := s.inMemory[k]; seen {
		return duplicateError(k, first, line)
	}
	s.inMemory[k] = line
	if len(s.inMemory) == maxKeysInMemory {
		for k, line := range s.inMemory {
			if err := s.addToDisk(k, line); err != nil {
				return err
			}
		}
		s.inMemory = nil
	}
	return nil
}

func duplicateError(k string, first, line int) error {
	return fmt.Errorf("line %d: the key %.80q is on line %d too, and one would overwrite the other; remove one, or for rows choose another --key or none", line, k, first)
}

// An entry on disk is the set's id, the key, a NUL and a counter. The counter keeps duplicates
// from overwriting each other, so they sort side by side. The entry's value is the line.
const idBytes, countBytes = 8, 8

func (s *KeySet) addToDisk(k string, line int) error {
	if s.finder.db == nil {
		if err := s.finder.openDB(); err != nil {
			return fmt.Errorf("cannot keep the keys in a temporary folder: %w", err)
		}
	}
	s.storedCount++
	entry := make([]byte, 0, idBytes+len(k)+1+countBytes)
	entry = binary.BigEndian.AppendUint64(entry, s.id)
	entry = append(entry, k...)
	entry = append(entry, 0)
	entry = binary.BigEndian.AppendUint64(entry, s.storedCount)
	return s.finder.db.Set(entry, binary.AppendUvarint(nil, uint64(line)), pebble.NoSync)
}

func (f *DuplicateFinder) openDB() (err error) {
	f.folder, err = os.MkdirTemp("", "winnow-keys-")
	if err != nil {
		return err
	}
	f.db, err = pebble.Open(f.folder, &pebble.Options{DisableWAL: true, Logger: quietLogger{pebble.DefaultLogger}})
	return err
}

type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

// Check reports a duplicate among the keys on disk.
func (f *DuplicateFinder) Check() error {
	if f.db == nil {
		return nil
	}
	entries, err := f.db.NewIter(nil)
	if err != nil {
		return err
	}
	defer entries.Close()
	var last []byte
	var lastLine uint64
	for entries.First(); entries.Valid(); entries.Next() {
		k := entries.Key()[:len(entries.Key())-1-countBytes]
		line, _ := binary.Uvarint(entries.Value())
		if bytes.Equal(k, last) {
			return duplicateError(string(k[idBytes:]), int(lastLine), int(line))
		}
		last = append(last[:0], k...)
		lastLine = line
	}
	return entries.Error()
}

// Close removes what the finder has on disk.
func (f *DuplicateFinder) Close() {
	if f.db != nil {
		_ = f.db.Close() // An error does not matter, since the files are removed next.
	}
	_ = os.RemoveAll(f.folder)
}
