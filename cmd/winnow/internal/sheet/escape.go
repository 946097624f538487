package sheet

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// breaks are where a cell starts for a spreadsheet that is set to another delimiter.
const breaks = ";\t\r\n"

// numberLike matches what a spreadsheet turns into a number, a date or a time.
var numberLike = regexp.MustCompile(`^[.,(−\p{Sc}]{0,2}\d[-\d.,/:%)'’\p{Zs}]*([eE][-+]*\d+)?$`)

// Escape returns the cell for a text. It puts an apostrophe before anything that a spreadsheet
// would run as a formula, and before text that a spreadsheet or an import would convert or trim.
func Escape(text string) string {
	first, _ := utf8.DecodeRuneInString(text)
	_, isBool := parseBool(text)
	wouldConvert := text == "" || unicode.IsSpace(first) || isBool || numberLike.MatchString(strings.TrimSpace(text))
	var cell strings.Builder
	for {
		if wouldConvert || needsApostrophe(text) {
			cell.WriteByte('\'')
		}
		end := strings.IndexAny(text, breaks) + 1
		if end == 0 {
			return cell.String() + text
		}
		cell.WriteString(text[:end])
		text = text[end:]
		wouldConvert = false
	}
}

// EscapeName is Escape for a key or a header, which an import never takes for a number.
func EscapeName(name string) string {
	if len(name) <= maxDigits && name != "" && name[0] != '0' && strings.Trim(name, "0123456789") == "" {
		return name
	}
	return Escape(name)
}

// needsApostrophe reports whether text starts like a formula, or starts with an apostrophe that
// unescape would drop.
func needsApostrophe(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(text, " \"\x00"))
	return strings.ContainsRune("=+-@'＝＋－＠", first)
}

// unescape is the inverse of Escape.
func unescape(cell string) string {
	if !strings.Contains(cell, "'") {
		return cell
	}
	return unescapeBreaks.Replace(strings.TrimPrefix(cell, "'"))
}

var unescapeBreaks = strings.NewReplacer(";'", ";", "\t'", "\t", "\r'", "\r", "\n'", "\n")
