package jsonfile

import (
	"cmp"
	"context"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
)

// Sniff returns the format of a file whose extension suggests named, or nothing.
// The extension does not settle it, since many a .json file has a value on each
// line. With keyed the user expects rows: a lone object is one, and a lone array has them.
func Sniff(ctx context.Context, f *textfile.File, named record.Format, keyed bool) record.Format {
	r := newReader(f.Text(ctx))
	first := r.PeekKind()
	switch {
	case named == record.CSV, named == record.Lines && !keyed, first != '{' && first != '[':
		return cmp.Or(named, record.CSV)
	case keyed && first == '{':
		return record.Lines
	}
	for n := 0; n == 0 || r.StackDepth() > 0; n++ {
		token, err := r.ReadToken()
		if err != nil {
			return record.JSON // whose reader says what is wrong
		} else if n == 1 && named == "" && first == '{' && token.String() == record.KeyName {
			return record.Lines
		}
		// Both forget what has been passed.
		r.line()
		r.text.Release()
	}
	if next := r.PeekKind(); next == '{' || next == '[' {
		return record.Lines
	}
	return record.JSON
}
