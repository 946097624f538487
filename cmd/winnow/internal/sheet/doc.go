// Package sheet reads CSV as people save it, and writes cells that a spreadsheet
// cannot run.
//
// [Open] finds a file's layout from its first lines and the type of each column
// from all of them. [Guard] is how an export writes text.
package sheet

// Options settle what a file leaves open. Those that are zero are inferred.
type Options struct {
	// Key is the column that holds each row's key.
	Key       string
	Delimiter string
	// HeaderLine and LastLine count from 1.
	HeaderLine, LastLine int
	// Columns are the names for a file without a header, or with HeaderLine, in its place.
	Columns []string
	// Decimal is "point" or "comma".
	Decimal string
	// Types maps a column, or "*" for all others, to "text", "number" or "boolean".
	Types                   map[string]string
	KeepSpaces, LooseQuotes bool
	// Plain keeps a file whose first column is $key from being read as an export.
	Plain bool
	// Note is told what the user may want to know, perhaps more than once.
	Note func(string)
}
