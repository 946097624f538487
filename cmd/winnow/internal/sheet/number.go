package sheet

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/winnow-sync/winnow/graph"
)

// maxDigits is what a spreadsheet or JavaScript keeps of a whole number.
const maxDigits = 15

// A mark is what stands before a number's fraction.
type mark int

const (
	point mark = iota
	comma
)

var marks = map[string]mark{"point": point, "comma": comma}

func digits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

// parseNumber reads a cell. Unless the user has asked for numbers, it refuses
// what is as likely a code: 007, +4930123, 12E3, or more digits than a float keeps.
func parseNumber(cell string, m mark, asked bool) (v graph.Value, ok bool) {
	cell = strings.TrimSpace(cell)
	text, negative := strings.CutPrefix(cell, "-")
	if !negative {
		text, negative = strings.CutPrefix(text, "−")
	}
	if asked && !negative {
		text = strings.TrimPrefix(text, "+")
	}
	if text == "" || !unicode.IsDigit(rune(text[0])) && text[0] != ".,"[m] {
		return v, false
	}
	exponent := ""
	if e := strings.IndexAny(text, "eE"); e >= 0 {
		text, exponent = text[:e], text[e:]
		signed := strings.HasPrefix(exponent[1:], "+") || strings.HasPrefix(exponent[1:], "-")
		if !digits(strings.TrimLeft(exponent[1:], "+-")) || !asked && !signed && !strings.ContainsAny(text, ".,") {
			return v, false
		}
	}
	whole, fraction, fractional := strings.Cut(text, ".,"[m:m+1])
	if whole == "" && fractional {
		whole = "0"
	}
	// Plain spaces group phone numbers too.
	for _, separator := range []string{",."[m : m+1], "\u00a0", "\u202f", "'", "’", " "} {
		if strings.Contains(whole, separator) && (separator != " " || asked || fractional) {
			whole = ungroup(whole, separator)
		}
	}
	if !digits(whole) || fractional && !digits(fraction) {
		return v, false
	}
	if !asked && (len(whole) > 1 && whole[0] == '0' || !fractional && len(whole) > maxDigits) {
		return v, false
	}
	text = whole
	if fractional {
		text += "." + fraction
	}
	if negative {
		text = "-" + text
	}
	v, err := graph.ParseNumber(text + exponent)
	if significant := strings.Trim(whole+fraction, "0"); err == nil && !asked && len(significant) > maxDigits {
		kept := strconv.FormatFloat(v.Float(), 'e', len(significant)-1, 64)
		shortest := strconv.FormatFloat(v.Float(), 'e', -1, 64)
		same := func(s string) bool { return strings.Contains(strings.Replace(s, ".", "", 1), significant) }
		return v, same(kept) || same(shortest)
	}
	return v, err == nil
}

// ungroup joins thousands, and returns "" if that is not what they are.
func ungroup(whole, separator string) string {
	groups := strings.Split(whole, separator)
	for i, group := range groups {
		if len(group) != 3 && (i > 0 || group == "" || len(group) > 3) || i == 0 && group[0] == '0' {
			return ""
		}
	}
	return strings.Join(groups, "")
}

func parseBool(cell string) (value, ok bool) {
	cell = strings.TrimSpace(cell)
	value = strings.EqualFold(cell, "true")
	return value, value || strings.EqualFold(cell, "false")
}
