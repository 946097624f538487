package sheet

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// breaks are where a cell starts for a spreadsheet that is set to another delimiter.
const breaks = ";\t\r\n"

// figures matches what a spreadsheet turns into a number, a date or a time.
var figures = regexp.MustCompile(`^[.,(−\p{Sc}]{0,2}\d[-\d.,/:%)'’\p{Zs}]*([eE][-+]*\d+)?$`)

// Guard returns the cell for a text. An apostrophe goes before whatever a
// spreadsheet would run, or it or an import would take for something else.
func Guard(text string) string {
	first, _ := utf8.DecodeRuneInString(text)
	_, isBool := parseBool(text)
	marked := text == "" || unicode.IsSpace(first) || isBool || figures.MatchString(strings.TrimSpace(text))
	var cell strings.Builder
	for {
		if marked || runs(text) {
			cell.WriteByte('\'')
		}
		end := strings.IndexAny(text, breaks) + 1
		if end == 0 {
			return cell.String() + text
		}
		cell.WriteString(text[:end])
		text, marked = text[end:], false
	}
}

// GuardName is Guard for a key or a header, which an import never takes for a number.
func GuardName(name string) string {
	if len(name) <= maxDigits && name != "" && name[0] != '0' && strings.Trim(name, "0123456789") == "" {
		return name
	}
	return Guard(name)
}

// runs reports whether text starts a formula, or with an apostrophe that unguard would drop.
func runs(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(text, " \"\x00"))
	return strings.ContainsRune("=+-@'＝＋－＠", first)
}

// unguard is the inverse of Guard.
func unguard(cell string) string {
	if !strings.Contains(cell, "'") {
		return cell
	}
	return unguardBreaks.Replace(strings.TrimPrefix(cell, "'"))
}

var unguardBreaks = strings.NewReplacer(";'", ";", "\t'", "\t", "\r'", "\r", "\n'", "\n")
