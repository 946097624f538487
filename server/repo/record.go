package repo

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"
)

// A record is a primitive as a page holds it: a varint of these flags, the
// datatype, the timestamp, and then the fields that the flags announce.
const (
	hasName = 1 << iota
	hasValue
	isTxStart
	hasPrevious
	isTombstone
	hasLeft // followed by one flag for each of the other linkages
	_
	_
	_
	notArchival
	hasForeignGUID
	hasLongValue
)

// maxInlineValue keeps pages small. A longer value has a key of its own, and
// its record holds its hash, so that the checksum still covers it.
const maxInlineValue = 256

func needsValueKey(p *Primitive) bool { return len(p.Value.String) > maxInlineValue }

// appendRecord encodes p. Links are stored as distances and the timestamp as
// the difference from base, which makes most of them one byte long.
func appendRecord(b []byte, p *Primitive, base Timestamp, foreign bool) []byte {
	flags := flagIf(p.Name.Valid, hasName) | flagIf(p.Value.Valid, hasValue) | flagIf(p.TxStart, isTxStart) |
		flagIf(p.Previous != 0, hasPrevious) | flagIf(!p.Live, isTombstone) | flagIf(!p.Archival, notArchival) |
		flagIf(foreign, hasForeignGUID) | flagIf(needsValueKey(p), hasLongValue)
	for l, target := range p.Links {
		flags |= flagIf(target != 0, hasLeft<<l)
	}
	b = append(binary.AppendUvarint(b, flags), byte(p.Datatype))
	b = binary.AppendVarint(b, int64(p.Timestamp-base))
	for _, target := range p.Links {
		if target != 0 {
			b = binary.AppendUvarint(b, uint64(p.ID-target))
		}
	}
	if p.Previous != 0 {
		b = binary.AppendUvarint(b, uint64(p.ID-p.Previous))
		b = binary.AppendUvarint(b, uint64(p.Previous-p.Origin))
		b = binary.AppendUvarint(b, p.Generation)
	}
	if foreign {
		b = append(b, p.GUID[:]...)
	}
	if p.Name.Valid {
		b = append(binary.AppendUvarint(b, uint64(len(p.Name.String))), p.Name.String...)
	}
	if needsValueKey(p) {
		return binary.BigEndian.AppendUint64(b, xxhash.Sum64String(p.Value.String))
	}
	return append(b, p.Value.String...)
}

func flagIf(set bool, flag uint64) uint64 {
	if set {
		return flag
	}
	return 0
}

// decodeRecord is the inverse of appendRecord. If long is true, the caller has
// to fetch the value.
func decodeRecord(p *Primitive, record string, id ID, base Timestamp, database uint64) (long bool, err error) {
	r := decoder{rest: record}
	flags := r.uvarint()
	*p = Primitive{
		ID: id, Origin: id, GUID: NewGUID(database, uint64(id-1)), Datatype: Datatype(r.fixed(1)),
		Live: flags&isTombstone == 0, Archival: flags&notArchival == 0, TxStart: flags&isTxStart != 0,
	}
	zigzag := r.uvarint()
	p.Timestamp = base + Timestamp(zigzag>>1^-(zigzag&1))
	for l := range p.Links {
		if flags&(hasLeft<<l) != 0 {
			p.Links[l] = id - ID(r.uvarint())
		}
	}
	if flags&hasPrevious != 0 {
		p.Previous = id - ID(r.uvarint())
		p.Origin = p.Previous - ID(r.uvarint())
		p.Generation = r.uvarint()
	}
	if flags&hasForeignGUID != 0 {
		copy(p.GUID[:], r.take(uint64(len(p.GUID))))
	}
	if flags&hasName != 0 {
		p.Name = NewText(r.take(r.uvarint()))
	}
	if flags&hasValue != 0 {
		p.Value = NewText(r.rest)
	}
	return flags&hasLongValue != 0, r.err
}

// chainChecksum extends the log's running checksum by the hash of one record.
func chainChecksum(sum, record uint64) uint64 {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], sum)
	binary.BigEndian.PutUint64(b[8:], record)
	return xxhash.Sum64(b[:])
}

// A decoder reads stored bytes from left to right. Once it has run past the end, it
// returns zeros and err is set.
type decoder struct {
	rest string
	err  error
}

func (f *decoder) take(n uint64) string {
	if n > uint64(len(f.rest)) {
		f.rest = ""
		f.err = ErrCorrupt
		return ""
	}
	taken := f.rest[:n]
	f.rest = f.rest[n:]
	return taken
}

// fixed reads a big-endian number of n bytes.
func (f *decoder) fixed(n uint64) (v uint64) {
	for _, b := range []byte(f.take(n)) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (f *decoder) uvarint() (v uint64) {
	for i := range len(f.rest) {
		b := f.rest[i]
		v |= uint64(b&0x7f) << (7 * i)
		if b < 0x80 {
			f.rest = f.rest[i+1:]
			return v
		}
	}
	f.rest = ""
	f.err = ErrCorrupt
	return 0
}
