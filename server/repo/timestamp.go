package repo

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

// Timestamp is a second since 1970 in UTC, shifted left by 16 bits, plus a
// counter that tells the primitives of one second apart.
type Timestamp uint64

const (
	counterBits = 16
	maxCounter  = 9999
)

// next returns the timestamp after t.
func (t Timestamp) next() Timestamp {
	if t.counter() >= maxCounter {
		return (t>>counterBits + 1) << counterBits
	}
	return t + 1
}

func (t Timestamp) counter() uint16 { return uint16(t) }

// String returns t as 2006-01-02T15:04:05.0000Z, where the digits after the
// dot are the counter.
func (t Timestamp) String() string {
	b := time.Unix(int64(t>>counterBits), 0).UTC().AppendFormat(make([]byte, 0, 32), time.RFC3339)
	b[len(b)-1] = '.'
	for limit := uint16(1000); limit > max(1, t.counter()); limit /= 10 {
		b = append(b, '0')
	}
	return string(append(strconv.AppendUint(b, uint64(t.counter()), 10), 'Z'))
}

var timestampForms = []*regexp.Regexp{
	regexp.MustCompile(`^(?i)(\d\d|0?\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:T(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d{1,5}))?)?)?)?)?)?Z?$`),
	regexp.MustCompile(`^(?i)(\d{4})(\d\d)(?:(\d\d)(?:T?(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d{1,5}))?)?)?)?)?Z?$`),
}

// ParseTimestamp reads the form that String writes, or the same without its
// separators. Parts left off the end take their least value, a two-digit year
// lies in 1950 to 2049, and a day past the end of a month rolls into the next.
func ParseTimestamp(s string) (Timestamp, error) {
	for _, form := range timestampForms {
		if digits := form.FindStringSubmatch(s); digits != nil {
			return timestampOf(s, digits[1:])
		}
	}
	return 0, fmt.Errorf("%.40q is not a timestamp such as 2006-01-02T15:04:05.0000Z", s)
}

func timestampOf(text string, digits []string) (Timestamp, error) {
	parts := [...]struct {
		name     string
		min, max int
	}{{"year", 1970, 2105}, {"month", 1, 12}, {"day", 1, 31}, {"hour", 0, 23}, {"minute", 0, 59}, {"second", 0, 60}, {"counter", 0, 1<<counterBits - 1}}
	var n [len(parts)]int
	for i, part := range parts {
		n[i] = part.min
		if digits[i] != "" {
			n[i], _ = strconv.Atoi(digits[i]) // Five digits or fewer always parse.
		}
		if i == 0 && len(digits[0]) == 2 {
			n[0] = 1950 + (n[0]+50)%100
		}
		if n[i] < part.min || n[i] > part.max {
			return 0, fmt.Errorf("the %s of timestamp %q is not in %d to %d", part.name, text, part.min, part.max)
		}
	}
	second := time.Date(n[0], time.Month(n[1]), n[2], n[3], n[4], n[5], 0, time.UTC).Unix()
	return Timestamp(second)<<counterBits | Timestamp(n[6]), nil
}
