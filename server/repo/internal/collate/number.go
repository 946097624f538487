package collate

import (
	"fmt"
	"strconv"
	"strings"
)

// A number is a decimal of any length, exactly as it was written.
type number struct {
	negative        bool
	whole, fraction string
	exponent        int64
}

// Exponents are clamped to maxExponent in either direction. Infinity is stored as 1 with
// twice that exponent, so it is greater than every other number.
const maxExponent = 1e15

// IsNumber reports whether the Number comparator takes s for a number.
func IsNumber(s string) bool {
	_, ok := parseNumber(s)
	return ok
}

func parseNumber(s string) (n number, ok bool) {
	if isSign(byteAt(s, 0)) {
		n.negative = s[0] == '-'
		s = s[1:]
	}
	if strings.EqualFold(s, "inf") {
		n.whole = "1"
		n.exponent = 2 * maxExponent
		return n, true
	}
	end := skip(s, 0, isDigit)
	n.whole = s[:end]
	s = s[end:]
	if byteAt(s, 0) == '.' {
		end = skip(s, 1, isDigit)
		n.fraction = s[1:end]
		s = s[end:]
	}
	if n.whole == "" && n.fraction == "" {
		return n, false
	}
	if s == "" || lower(s[0]) != 'e' {
		return n, s == ""
	}
	digits := 1
	if isSign(byteAt(s, 1)) {
		digits++
	}
	n.exponent, _ = strconv.ParseInt(s[1:], 10, 64) // On overflow, ParseInt returns the nearest value.
	n.exponent = max(-maxExponent, min(n.exponent, maxExponent))
	return n, digits < len(s) && skip(s, digits, isDigit) == len(s)
}

// appendKey appends the sign, the magnitude (the position of the decimal point) and the
// significant digits. For a negative number the last two are inverted, to reverse the order.
func (n number) appendKey(b []byte) []byte {
	whole, fraction := strings.TrimLeft(n.whole, "0"), strings.TrimRight(n.fraction, "0")
	magnitude := n.exponent + int64(len(whole))
	if whole == "" {
		significant := strings.TrimLeft(fraction, "0")
		magnitude -= int64(len(fraction) - len(significant))
		fraction = significant
	} else if fraction == "" {
		whole = strings.TrimRight(whole, "0")
	}
	switch {
	case whole == "" && fraction == "":
		return append(b, zeroMark)
	case !n.negative:
		b = appendMagnitude(append(b, positiveMark), magnitude)
		b = append(b, whole...)
		b = append(b, fraction...)
		return append(b, endMark)
	}
	b = appendMagnitude(append(b, negativeMark), -magnitude)
	for _, digits := range [...]string{whole, fraction} {
		for i := range len(digits) {
			b = append(b, '0'+'9'-digits[i])
		}
	}
	return append(b, reversedEndMark)
}

// appendMagnitude appends one byte for a small magnitude. A large one is a byte that sorts
// below or above all small ones, followed by 16 digits.
func appendMagnitude(b []byte, magnitude int64) []byte {
	const short, middle = 100, 0x80
	if -short < magnitude && magnitude < short {
		return append(b, byte(middle+magnitude))
	}
	mark := byte(middle + max(-short, min(magnitude, short)))
	return append(append(b, mark), fmt.Sprintf("%016d", magnitude+4*maxExponent)...)
}

// normal returns the shortest plain decimal form of n, which must have no exponent.
func (n number) normal() string {
	s := strings.TrimLeft(n.whole, "0")
	if s == "" {
		s = "0"
	}
	if fraction := strings.TrimRight(n.fraction, "0"); fraction != "" {
		s += "." + fraction
	}
	if n.negative && s != "0" {
		return "-" + s
	}
	return s
}
