package graffy

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/winnow-sync/winnow/graph/key"
)

// A wireKey is a key in Graffy's encoding, or a bound between keys. It is a string of bytes,
// and sorts bytewise.
type wireKey string

const (
	// minKey is a bound, and also the key of the cursors that have no filter.
	minKey wireKey = ""
	maxKey wireKey = "\xff"
)

// The first byte of a key is its type.
const (
	tagNull = 1 + iota
	tagFalse
	tagTrue
	tagNumber
	tagString
	tagArray
	tagObject
)

const emptyString wireKey = "\x05"

func (k wireKey) is(tag byte) bool { return k != minKey && k[0] == tag }

func (k wireKey) endsIn(b byte) bool { return k != minKey && k[len(k)-1] == b }

// isBound reports whether k is a bound between keys. A bound ends in 0x00 or 0xff, and a key
// never does.
func (k wireKey) isBound() bool { return k.endsIn(0) || k.endsIn(0xff) }

// after returns the bound just above k. A client walks a window with the same after and before
// functions, so adjacent nodes of a result must meet at exactly these bounds.
func (k wireKey) after() wireKey {
	n := len(k)
	switch {
	case k == maxKey:
		return k
	case k.endsIn(0xff):
		return k[:n-2] + wireKey([]byte{k[n-2] + 1})
	}
	return k + "\x00"
}

// before returns the bound below k, as a client computes it. The bound skips some keys: for
// example, 4351 lies between 4352 and the bound before 4352.
func (k wireKey) before() wireKey {
	n := len(k)
	switch {
	case k == minKey || k == maxKey:
		return k
	case k.endsIn(0):
		return k[:n-1]
	default:
		return k[:n-1] + wireKey([]byte{k[n-1] - 1, 0xff})
	}
}

var keyEncoding = base64.NewEncoding("-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz").WithPadding(base64.NoPadding)

// parseKey reads the content of a key's JSON string.
func parseKey(text string) (wireKey, error) {
	encoded, isEncoded := strings.CutPrefix(text, "\x00")
	if !isEncoded {
		return emptyString + wireKey(text), nil
	}
	b, err := keyEncoding.DecodeString(encoded)
	if err != nil {
		return "", fmt.Errorf("the key %.80q starts with NUL, but what follows is not Graffy's base64", text)
	}
	return wireKey(b), nil
}

// String is the inverse of parseKey.
func (k wireKey) String() string {
	if k.is(tagString) && !k.isBound() && key.Check(string(k[1:])) == nil {
		return string(k[1:])
	}
	return "\x00" + keyEncoding.EncodeToString([]byte(k))
}

// In the tree, a key that is not a string is its bytes in hexadecimal, behind a prefix
// that puts it below or above the strings. The typed keys of package key would not
// do: Graffy's order of negative numbers is not quite that of their values, and a
// window must hold the rows that the client, which goes by bytes, expects in it.
const (
	lowPrefix  = "\x01\x01"
	lowEnd     = "\x01\x02"
	highPrefix = "\U0010FFFF\U0010FFFF"
)

// treeKey returns the tree's key for k, if k has one.
func (k wireKey) treeKey() (_ string, ok bool) {
	switch {
	case k.isBound() || k > minKey && (k[0] < tagNull || k[0] > tagObject):
		return "", false
	case k.is(tagString):
		s := string(k[1:])
		return s, key.Check(s) == nil && !strings.HasPrefix(s, lowPrefix) && !strings.HasPrefix(s, highPrefix)
	}
	return k.ceil(), true
}

// wireKeyOf is the inverse of treeKey. It fails only for a key, written through another
// interface, that has the prefix of a typed key but is not a valid one.
func wireKeyOf(stored string) (wireKey, error) {
	digits, typed := strings.CutPrefix(stored, lowPrefix)
	if !typed {
		digits, typed = strings.CutPrefix(stored, highPrefix)
	}
	if !typed {
		return emptyString + wireKey(stored), nil
	}
	b, _ := hex.DecodeString(digits) // The round trip below detects invalid digits.
	if again, ok := wireKey(b).treeKey(); !ok || again != stored {
		return "", fmt.Errorf("the key %.80q starts like one of Graffy's typed keys but is none; remove it through another interface", stored)
	}
	return wireKey(b), nil
}

// ceil returns the position in the tree at which the keys that are not below k start. It
// ignores earlyStrings.
func (k wireKey) ceil() string {
	switch {
	case k >= maxKey:
		return key.Max
	case k < emptyString:
		return lowPrefix + hex.EncodeToString([]byte(k))
	case k.is(tagString):
		return min(max(textCeil(string(k[1:])), lowEnd), highPrefix)
	}
	return highPrefix + hex.EncodeToString([]byte(k))
}

// earlyStrings are the only keys that the tree and Graffy order differently. The tree puts
// them before null and the numbers, and Graffy puts them after.
var earlyStrings = [...]wireKey{emptyString, emptyString + "\x01"}

// textCeil returns the least valid key of the tree that is not below the bytes b.
//
// A key is UTF-8 without NUL. If b is not, textCeil keeps the longest valid prefix of b and
// appends the least character that sorts above the remaining bytes. If there is no such
// character, it shortens the prefix by one character and tries again.
func textCeil(b string) string {
	valid := 0
	for valid < len(b) {
		r, size := utf8.DecodeRuneInString(b[valid:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			break
		}
		valid += size
	}
	if valid == len(b) {
		return b
	}
	const surrogates, firstSurrogate = 0x800, 0xd800
	character := func(i int) string {
		if i >= firstSurrogate {
			i += surrogates
		}
		return string(rune(i))
	}
	const characters = int(unicode.MaxRune) + 1 - surrogates
	for {
		i := sort.Search(characters, func(i int) bool { return i > 0 && character(i) > b[valid:] })
		if i < characters {
			return b[:valid] + character(i)
		}
		if valid == 0 {
			return key.Max
		}
		_, size := utf8.DecodeLastRuneInString(b[:valid])
		valid -= size
	}
}

// A span is an inclusive range of Graffy keys.
type span struct{ from, to wireKey }

var everything = span{minKey, maxKey}

func (s span) has(k wireKey) bool { return s.from <= k && k <= s.to }

// A treeRange is the half-open range [from, to) of the tree's keys.
type treeRange struct{ from, to string }

// treeRanges returns the two ranges of the tree that hold the keys of s: one for the keys that
// the tree orders as Graffy does, and one for earlyStrings.
func (s span) treeRanges() (ordered, early treeRange) {
	for _, k := range earlyStrings {
		if !s.has(k) {
			continue
		}
		if early.to == "" {
			early.from = string(k[1:])
		}
		early.to = key.After(string(k[1:]))
	}
	return treeRange{s.from.ceil(), (s.to + "\x00").ceil()}, early
}
