package jsonfile

import (
	"cmp"
	"context"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
)

// Sniff returns the format of a file. byExtension is the format that its name suggests, if any.
// That is only a hint, since many .json files have a value on each line. keyed says that the
// user gave --key and so expects rows: a single object is then one row, and an array holds rows.
func Sniff(ctx context.Context, f *textfile.File, byExtension record.Format, keyed bool) record.Format {
	r := newReader(f.Text(ctx))
	first := r.PeekKind()
	switch {
	case byExtension == record.CSV, byExtension == record.Lines && !keyed, first != '{' && first != '[':
		return cmp.Or(byExtension, record.CSV)
	case keyed && first == '{':
		return record.Lines
	}
	for n := 0; n == 0 || r.StackDepth() > 0; n++ {
		token, err := r.ReadToken()
		if err != nil {
			return record.JSON // The JSON reader will report the error.
		}
		if n == 1 && byExtension == "" && first == '{' && token.String() == record.KeyName {
			return record.Lines
		}
		// Drop the newline offsets and the byte count so far, since the value may be of any size.
		r.line()
		r.text.Release()
	}
	if next := r.PeekKind(); next == '{' || next == '[' {
		return record.Lines
	}
	return record.JSON
}
