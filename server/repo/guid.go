package repo

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// GUID names a primitive across databases. It holds the 48-bit id of the
// database that made the primitive and its 34-bit serial there.
type GUID [16]byte

const maxSerial = 1<<34 - 1

// NewGUID returns the GUID of a serial in a database. A dateline has the same
// form, with the clock in place of the serial.
func NewGUID(database, serial uint64) GUID {
	var g GUID
	binary.BigEndian.PutUint64(g[:], database>>16<<32|0x4000<<16|database&0xffff)
	binary.BigEndian.PutUint64(g[8:], 1<<63|serial)
	return g
}

// ParseGUID reads 32 hexadecimal digits, in either case.
func ParseGUID(s string) (GUID, error) {
	var g GUID
	if len(s) == hex.EncodedLen(len(g)) {
		if _, err := hex.Decode(g[:], []byte(s)); err == nil {
			return g, nil
		}
	}
	return GUID{}, fmt.Errorf("%.40q is not a GUID, which has 32 hexadecimal digits", s)
}

// Database returns the id of the database that made g.
func (g GUID) Database() uint64 {
	high := binary.BigEndian.Uint64(g[:])
	return high>>32<<16 | high&0xffff
}

// Serial returns g's number in its database, counted from 0.
func (g GUID) Serial() uint64 { return binary.BigEndian.Uint64(g[8:]) & maxSerial }

// String returns g as 32 lower-case hexadecimal digits.
func (g GUID) String() string { return hex.EncodeToString(g[:]) }
