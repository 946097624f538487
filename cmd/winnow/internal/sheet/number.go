package sheet

import (
	"strconv"
	"strings"
	"unicode"

	"github.com/winnow-sync/winnow/graph"
)

// maxDigits is what a spreadsheet or JavaScript keeps of a whole number.
const maxDigits = 15

// A decimalMark is the character before a number's fraction. The other one groups thousands.
type decimalMark int

const (
	point decimalMark = iota
	comma
)

var decimalMarks = map[string]decimalMark{"point": point, "comma": comma}

func allDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

// parseNumber reads a cell as a number. Unless the user has explicitly asked for numbers, it
// refuses what is as likely to be a code: 007, +4930123, 12E3, or more digits than a float keeps.
func parseNumber(cell string, m decimalMark, explicit bool) (v graph.Value, ok bool) {
	decimal, grouping := ".", ","
	if m == comma {
		decimal, grouping = ",", "."
	}
	text, negative := cutSign(strings.TrimSpace(cell), explicit)
	if text == "" || !unicode.IsDigit(rune(text[0])) && text[0] != decimal[0] {
		return v, false
	}
	exponent := ""
	if e := strings.IndexAny(text, "eE"); e >= 0 {
		text, exponent = text[:e], text[e:]
		signed := strings.HasPrefix(exponent[1:], "+") || strings.HasPrefix(exponent[1:], "-")
		if !allDigits(strings.TrimLeft(exponent[1:], "+-")) || !explicit && !signed && !strings.ContainsAny(text, ".,") {
			return v, false
		}
	}
	whole, fraction, fractional := strings.Cut(text, decimal)
	if whole == "" && fractional {
		whole = "0"
	}
	for _, separator := range []string{grouping, "\u00a0", "\u202f", "'", "’", " "} {
		// Plain spaces group phone numbers too, so they need other evidence of a number.
		if strings.Contains(whole, separator) && (separator != " " || explicit || fractional) {
			whole = ungroup(whole, separator)
		}
	}
	if !allDigits(whole) || fractional && !allDigits(fraction) {
		return v, false
	}
	if !explicit && (len(whole) > 1 && whole[0] == '0' || !fractional && len(whole) > maxDigits) {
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
	if err != nil {
		return v, false
	}
	return v, explicit || keepsDigits(v, strings.Trim(whole+fraction, "0"))
}

// cutSign removes a leading minus sign, or with allowPlus a plus sign.
func cutSign(cell string, allowPlus bool) (text string, negative bool) {
	text, negative = strings.CutPrefix(cell, "-")
	if !negative {
		text, negative = strings.CutPrefix(text, "−")
	}
	if allowPlus && !negative {
		text = strings.TrimPrefix(text, "+")
	}
	return text, negative
}

// keepsDigits reports whether v still has all the significant digits that it was parsed from.
func keepsDigits(v graph.Value, significant string) bool {
	if len(significant) <= maxDigits {
		return true
	}
	rounded := strconv.FormatFloat(v.Float(), 'e', len(significant)-1, 64)
	shortest := strconv.FormatFloat(v.Float(), 'e', -1, 64)
	same := func(s string) bool { return strings.Contains(strings.Replace(s, ".", "", 1), significant) }
	return same(rounded) || same(shortest)
}

// ungroup removes the separators between thousands. It returns "" if the groups are not thousands.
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
