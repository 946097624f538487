package tree

import (
	"encoding/binary"

	"github.com/winnow-sync/winnow/server/repo"
)

// The spaces of the tree's stored index, each with the form of its keys and values. Live nodes are kept apart from history, so that deleted
// rows do not slow the reading of live ones. History holds only nodes that have
// ended. Whether a live node is newer than a clock shows in its own ID.
const (
	liveSpace       = 'c' // branch, key → entry
	detachedSpace   = 'd' // branch → the key that its sweep goes on at
	lastChangeSpace = 'm' // branch → the clock of the last change under it
	endedByKey      = 'n' // branch, key, NUL, ID of the successor → ID
	restoredSpace   = 'p' // → the clock after the last restore
	rootSpace       = 'r' // → ID of the root
	endedByTime     = 't' // branch, ID of the successor → ID, key
)

const idBytes = 8

func appendID(b []byte, id repo.ID) []byte { return binary.BigEndian.AppendUint64(b, uint64(id)) }

func readID[T string | []byte](b T) repo.ID {
	return repo.ID(binary.BigEndian.Uint64([]byte(b[:idBytes])))
}

// indexKey returns the key of a branch in one space, followed by rest.
func indexKey(space byte, branch repo.ID, rest string) []byte {
	return append(appendID(append(make([]byte, 0, 2+2*idBytes+len(rest)), space), branch), rest...)
}

// branchPrefix is the length of an index key up to the end of its branch.
const branchPrefix = 1 + idBytes

// endedKey returns the key under which successor ends the child k of branch.
func endedKey(branch repo.ID, k string, successor repo.ID) []byte {
	return appendID(append(indexKey(endedByKey, branch, k), 0), successor)
}

// An entry is a child of a branch. It holds a short value itself, so that most reads
// never look at the log.
type entry struct {
	key      string
	id       repo.ID
	form     form
	datatype repo.Datatype
	value    string
	// content is set by a [branch].
	content content
}

type form byte

const (
	formUnread form = iota // all but the ID is in the log
	formBranch
	formLeaf
	formDerived // it is a part of the mirror, and is not stored
)

const maxCoveredValue = 128

func entryOf(p *repo.Primitive) entry {
	e := entry{key: p.Name.String, id: p.ID, form: formBranch}
	if p.Value.Valid {
		e.form = formLeaf
		e.datatype = p.Datatype
		e.value = p.Value.String
	}
	return e
}

func (e entry) encode() []byte {
	b := binary.AppendUvarint(nil, uint64(e.id))
	if len(e.value) > maxCoveredValue {
		return b
	}
	return append(append(b, byte(e.form), byte(e.datatype)), e.value...)
}

func decodeEntry(k string, b []byte) entry {
	id, n := binary.Uvarint(b)
	e := entry{key: k, id: repo.ID(id)}
	b = b[max(n, 0):]
	if len(b) >= 2 {
		e.form = form(b[0])
		e.datatype = repo.Datatype(b[1])
		e.value = string(b[2:])
	}
	return e
}
