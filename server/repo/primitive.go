package repo

import (
	"fmt"
	"strconv"
	"strings"
)

// ID is a primitive's place in the log, counted from 1: its serial plus one.
// The primitive exists at every clock that is not below its ID. The zero ID
// stands for no primitive.
type ID uint64

// Linkage names one of the four ways in which a primitive points to another.
type Linkage uint8

// The linkages, which index [Primitive.Links].
const (
	Left Linkage = iota
	Right
	Scope
	Type
)

// String returns the linkage's name in the text protocol.
func (l Linkage) String() string { return [...]string{"left", "right", "scope", "typeguid"}[l] }

// Text is a string that may be null. The zero Text is null.
type Text struct {
	String string
	Valid  bool
}

// NewText returns s as a Text that is not null.
func NewText(s string) Text { return Text{String: s, Valid: true} }

// Primitive is one record of the log.
type Primitive struct {
	Name     Text
	Value    Text
	Datatype Datatype
	// Links holds the exact versions that the primitive points to.
	Links [4]ID
	// Previous is the version that this one replaces.
	Previous ID
	// Live is false for a tombstone.
	Live     bool
	Archival bool

	// GUID and Timestamp are chosen by [Tx.Append] unless the primitive brings
	// its own: a GUID that is not zero, or a Timestamp with Dated set.
	GUID      GUID
	Timestamp Timestamp
	Dated     bool

	// Restored marks a copy from a dump. Such a primitive keeps its Timestamp and TxStart,
	// and later primitives get timestamps after its own.
	Restored bool

	// The remaining fields are otherwise set by [Tx.Append].

	ID ID
	// Origin is the first version of the lineage; an original is its own.
	Origin ID
	// Generation is the number of earlier versions.
	Generation uint64
	// TxStart marks the first primitive of a commit.
	TxStart bool
}

// Datatype says how an application reads a value; the repository only stores
// it. It is also called the valuetype, and ranges from 1 to 255.
type Datatype uint8

// The datatypes that have names.
const (
	DatatypeNull Datatype = iota + 1
	DatatypeString
	DatatypeInteger
	DatatypeFloat
	DatatypeGUID
	DatatypeTimestamp
	DatatypeURL
	DatatypeBytes
	DatatypeBoolean
)

var datatypeNames = [...]string{"null", "string", "integer", "float", "guid", "timestamp", "url", "bytestring", "boolean"}

// String returns the datatype's name, or its number if it has none.
func (d Datatype) String() string {
	if d >= DatatypeNull && d <= DatatypeBoolean {
		return datatypeNames[d-1]
	}
	return strconv.Itoa(int(d))
}

// ParseDatatype reads a datatype's name, in any case, or its number.
func ParseDatatype(s string) (Datatype, error) {
	for i, name := range datatypeNames {
		if strings.EqualFold(s, name) {
			return Datatype(i + 1), nil
		}
	}
	if n, err := strconv.ParseUint(s, 10, 8); err == nil && n > 0 {
		return Datatype(n), nil
	}
	return 0, fmt.Errorf("%.40q is not a datatype: use a number from 1 to 255 or one of %s", s, strings.Join(datatypeNames[:], ", "))
}
