package graffy

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/winnow-sync/winnow/query/jsonform"
)

// Cursors is the key of the branch in which a collection has its cursors without a filter.
const Cursors = lowPrefix

// Key returns the tree's key for a value that a Graffy client uses as a key, a cursor or a
// filter. The value is converted as its JSON form would be. The key of a string is that
// string.
func Key(value any) (string, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return "", err
	}
	form, err := jsonform.Parse(text)
	if err != nil {
		return "", err
	}
	var e keyEncoder
	e.value(form)
	stored, ok := e.finish().treeKey()
	if !ok || e.hasNUL {
		return "", fmt.Errorf("%.80s %s", text, notAKey)
	}
	return stored, nil
}

const notAKey = "cannot be a key: it holds NUL, is a bound between keys, or is a string that starts with U+0001 or U+10FFFF twice"

// A keyEncoder writes a JSON value in Graffy's key encoding.
type keyEncoder struct {
	bytes []byte
	// contentEnd is the length of bytes without the trailing zeros that close strings, arrays
	// and objects.
	contentEnd int
	hasNUL     bool
}

func (e *keyEncoder) put(tag byte, payload ...byte) {
	e.bytes = append(append(e.bytes, tag), payload...)
	e.contentEnd = len(e.bytes)
}

func (e *keyEncoder) value(v jsonform.Value) {
	switch v.Kind {
	case jsonform.Null:
		e.put(tagNull)
		return
	case jsonform.Bool:
		if v.Text == "true" {
			e.put(tagTrue)
		} else {
			e.put(tagFalse)
		}
		return
	case jsonform.Number:
		f, _ := strconv.ParseFloat(v.Text, 64) // This rounds and overflows as JavaScript does.
		e.put(tagNumber, binary.BigEndian.AppendUint64(nil, numberBits(f))...)
		return
	case jsonform.String:
		e.hasNUL = e.hasNUL || strings.Contains(v.Text, "\x00")
		e.put(tagString, []byte(v.Text)...)
	case jsonform.Array:
		e.put(tagArray)
		for _, item := range v.Items {
			e.value(item)
		}
	case jsonform.Object:
		e.put(tagObject)
		slices.SortFunc(v.Items, func(a, b jsonform.Value) int {
			return slices.Compare(utf16.Encode([]rune(a.Name)), utf16.Encode([]rune(b.Name)))
		})
		for _, member := range v.Items {
			e.value(jsonform.Value{Kind: jsonform.String, Text: member.Name})
			e.value(member)
		}
	}
	e.bytes = append(e.bytes, 0)
}

// finish returns the key, with an ending that cannot be mistaken for a bound's.
func (e *keyEncoder) finish() wireKey {
	whole := wireKey(e.bytes[:e.contentEnd])
	if trimmed := wireKey(strings.TrimRight(string(whole), "\x00")); !trimmed.endsIn(0xff) {
		return trimmed
	}
	return whole + "\x7f"
}

// numberBits is Graffy's encoding of a number. It reproduces Graffy's mistake for negative
// numbers whose low 32 bits are zero, because every client's keys have that mistake.
func numberBits(f float64) uint64 {
	bits := math.Float64bits(f)
	if f >= 0 {
		return bits | 1<<63
	}
	high, low := ^uint32(bits>>32), -uint32(bits)
	if low == 0 {
		high--
	}
	return uint64(high)<<32 | uint64(low)
}
