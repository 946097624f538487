package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2"
)

// heldKeys is how many keys of one branch are kept in memory.
const heldKeys = 4096

// A Ledger finds keys that a branch has twice. It sorts those of large branches on
// disk, so that memory does not grow with a file. The zero Ledger is ready for use.
type Ledger struct {
	folder   string
	db       *pebble.DB
	branches uint64
}

// Keys are those of one branch. A nil Keys takes any key.
type Keys struct {
	ledger *Ledger
	id     uint64
	held   map[string]int // nil once they are on disk
	added  uint64
}

// Branch starts a set of keys. It returns nil for a nil ledger.
func (l *Ledger) Branch() *Keys {
	if l == nil {
		return nil
	}
	l.branches++
	return &Keys{ledger: l, id: l.branches, held: map[string]int{}}
}

// Add notes a key. A repeat is reported now or by [Ledger.Check].
func (s *Keys) Add(k string, line int) error {
	if s == nil {
		return nil
	} else if s.held == nil {
		return s.store(k, line)
	} else if first, seen := s.held[k]; seen {
		return repeated(k, first, line)
	}
	s.held[k] = line
	if len(s.held) == heldKeys {
		for k, line := range s.held {
			if err := s.store(k, line); err != nil {
				return err
			}
		}
		s.held = nil
	}
	return nil
}

func repeated(k string, first, line int) error {
	return fmt.Errorf("line %d: the key %.80q is on line %d too, and one would overwrite the other; remove one, or for rows choose another --key or none", line, k, first)
}

// An entry on disk is the branch, the key and a NUL, then a count that keeps repeats apart.
const idBytes, countBytes = 8, 8

func (s *Keys) store(k string, line int) (err error) {
	l := s.ledger
	if l.db == nil {
		l.folder, err = os.MkdirTemp("", "winnow-keys-")
		if err == nil {
			l.db, err = pebble.Open(l.folder, &pebble.Options{DisableWAL: true, Logger: quiet{pebble.DefaultLogger}})
		}
		if err != nil {
			return fmt.Errorf("cannot keep the keys in a temporary folder: %w", err)
		}
	}
	s.added++
	entry := append(binary.BigEndian.AppendUint64(make([]byte, 0, idBytes+len(k)+1+countBytes), s.id), k...)
	return l.db.Set(binary.BigEndian.AppendUint64(append(entry, 0), s.added), binary.AppendUvarint(nil, uint64(line)), pebble.NoSync)
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

// Check reports a repeat among the keys on disk.
func (l *Ledger) Check() error {
	if l.db == nil {
		return nil
	}
	entries, err := l.db.NewIter(nil)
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
			return repeated(string(k[idBytes:]), int(lastLine), int(line))
		}
		last, lastLine = append(last[:0], k...), line
	}
	return entries.Error()
}

// Close removes what the ledger has on disk.
func (l *Ledger) Close() {
	if l.db != nil {
		_ = l.db.Close() // its content is being thrown away
	}
	_ = os.RemoveAll(l.folder)
}
