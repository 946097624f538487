package key

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// The first character of a typed key puts it below or above plain strings; the
// second orders the types.
const (
	low  = "\x01"
	high = "\U0010FFFF"

	numberTag     = low + "n"
	timeTag       = low + "p"
	lowStringTag  = low + "s"
	highStringTag = high + "S"
	tupleTag      = high + "a"
)

// The keys for null, false and true.
const (
	Null  = low + "0"
	False = low + "1"
	True  = low + "2"
)

const signBit = 1 << 63

// Float returns the key of f. Numbers sort by value, whether they came from
// Float or [Int], and equal numbers have equal keys. NaN sorts above +Inf.
func Float(f float64) string {
	// The bits of a float sort by value once those of a negative number are inverted
	// and the sign bit of any other is set.
	bits := math.Float64bits(f)
	switch {
	case math.IsNaN(f):
		bits = math.MaxUint64
	case f < 0:
		bits = ^bits
	default:
		bits |= signBit // This also gives -0 the key of 0.
	}
	return fmt.Sprintf("%s%016x", numberTag, bits)
}

// Int returns the key of n, without rounding. It is the key of the greatest float64
// that is not above n, followed by the remainder if there is one.
func Int(n int64) string {
	floor := float64(n)
	if floor >= signBit || int64(floor) > n {
		floor = math.Nextafter(floor, math.Inf(-1))
	}
	if rest := n - int64(floor); rest > 0 {
		return fmt.Sprintf("%s%03x", Float(floor), rest)
	}
	return Float(floor)
}

// Time returns the key of the instant t, to the nanosecond.
func Time(t time.Time) string {
	return fmt.Sprintf("%s%016x%08x", timeTag, uint64(t.Unix())^signBit, t.Nanosecond())
}

// String returns the key of s: s itself, unless it starts like a typed key.
// Use it for text that users choose and that is later passed to [Decode].
func String(s string) string {
	switch {
	case strings.HasPrefix(s, low):
		return lowStringTag + s
	case strings.HasPrefix(s, high):
		return highStringTag + s
	}
	return s
}

// U+0001 ends an element of a tuple, so inside one it is escaped, in a way that
// keeps the order.
var (
	escapeElement   = strings.NewReplacer("\x01", "\x02\x02", "\x02", "\x02\x03")
	unescapeElement = strings.NewReplacer("\x02\x02", "\x01", "\x02\x03", "\x02")
)

// Tuple joins keys into one that sorts by the first, then by the second, and
// so on. A tuple sorts just before the longer tuples that start with it.
func Tuple(keys ...string) string {
	var b strings.Builder
	b.WriteString(tupleTag)
	for _, k := range keys {
		b.WriteString(escapeElement.Replace(k))
		b.WriteByte(1)
	}
	return b.String()
}

// Decode returns the value that k stands for: nil, a bool, an int64 (for any
// whole number in its range), a float64, a time.Time in UTC, a string, or a
// []any of these.
func Decode(k string) (any, error) {
	value, canonical := decode(k)
	if canonical != k {
		return nil, fmt.Errorf("%w %.80q: it starts like a typed key but is not one", ErrInvalid, k)
	}
	return value, nil
}

// decode reads k leniently and also returns the key of what it read, so that
// one comparison rejects every malformed key.
func decode(k string) (value any, canonical string) {
	switch {
	case k == Null:
		return nil, k
	case k == False || k == True:
		return k == True, k
	case strings.HasPrefix(k, numberTag):
		return decodeNumber(splitHex(k[len(numberTag):]))
	case strings.HasPrefix(k, timeTag):
		seconds, nanos := splitHex(k[len(timeTag):])
		t := time.Unix(int64(seconds^signBit), int64(nanos)).UTC()
		return t, Time(t)
	case strings.HasPrefix(k, tupleTag):
		keys := strings.Split(k[len(tupleTag):], "\x01")
		keys = keys[:len(keys)-1]
		values := make([]any, len(keys))
		for i, escaped := range keys {
			values[i], keys[i] = decode(unescapeElement.Replace(escaped))
		}
		return values, Tuple(keys...)
	}
	for _, tag := range []string{lowStringTag, highStringTag} {
		if s, found := strings.CutPrefix(k, tag); found {
			return s, String(s)
		}
	}
	return k, String(k)
}

// splitHex parses the first sixteen hexadecimal digits and the remaining ones as two
// numbers. It ignores errors, which Decode detects by encoding the value again.
func splitHex(digits string) (head, tail uint64) {
	cut := min(16, len(digits))
	head, _ = strconv.ParseUint(digits[:cut], 16, 64)
	tail, _ = strconv.ParseUint(digits[cut:], 16, 32)
	return head, tail
}

func decodeNumber(bits, rest uint64) (value any, canonical string) {
	f := math.Float64frombits(^bits)
	if bits&signBit != 0 {
		f = math.Float64frombits(bits &^ signBit)
	}
	if f == math.Trunc(f) && f >= -signBit && f < signBit {
		n := int64(f) + int64(rest)
		return n, Int(n)
	}
	return f, Float(f)
}
