package repo

import (
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"
)

// The first byte of a Pebble key says what it holds.
const (
	foreignSpace   = 'g' // restored GUID that does not follow from its place → ID
	headSpace      = 'h' // the one head record
	postingSpace   = 'i' // term, NUL, first ID → the further IDs of one catch-up
	pageSpace      = 'p' // page number → page
	valueSpace     = 'v' // ID → long value
	watermarkSpace = 'w' // the clock up to which postings are stored; absent if all are
	indexSpace     = 'x' // the keys of [Index]
)

func numberKey(space byte, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), space), n)
}

func foreignKey(g GUID) []byte { return append([]byte{foreignSpace}, g[:]...) }

// fetch returns a copy of the value of a key.
func fetch(from pebble.Reader, key []byte) (value string, found bool, err error) {
	b, closer, err := from.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return "", false, nil
	}
	if err != nil {
		return "", false, err
	}
	value = string(b)
	return value, true, closer.Close()
}

// head is where the log ends. It is rewritten with every group commit, so
// opening a repository replays nothing.
type head struct {
	database uint64
	clock    Clock
	checksum uint64
	time     Timestamp // the earliest timestamp that the next primitive may get
}

func (h head) encode() []byte {
	b := make([]byte, 0, 32)
	for _, n := range [...]uint64{h.database, uint64(h.clock), h.checksum, uint64(h.time)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return b
}

func decodeHead(stored string) (head, error) {
	r := decoder{rest: stored}
	h := head{database: r.fixed(8), clock: Clock(r.fixed(8)), checksum: r.fixed(8), time: Timestamp(r.fixed(8))}
	return h, r.err
}

// readHead reads the head of a database that must have one.
func readHead(from pebble.Reader) (head, error) {
	stored, _, err := fetch(from, []byte{headSpace})
	if err != nil {
		return head{}, err
	}
	return decodeHead(stored)
}
