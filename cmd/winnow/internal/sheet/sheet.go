package sheet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// Options say how to read a file. An option that is left zero is inferred.
type Options struct {
	// Key is the column that holds each row's key.
	Key       string
	Delimiter string
	// HeaderLine and LastLine count from 1.
	HeaderLine, LastLine int
	// Columns name the columns of a file without a header. With HeaderLine, they replace the header.
	Columns []string
	// Decimal is "point" or "comma".
	Decimal string
	// Types maps a column, or "*" for all others, to "text", "number" or "boolean".
	Types                   map[string]string
	KeepSpaces, LooseQuotes bool
	// Plain keeps a file whose first column is $key from being read as an export.
	Plain bool
	// Note is called with each remark for the user. It may get the same remark more than once.
	Note func(string)
}

// A Sheet is a CSV file whose layout and types are known.
type Sheet struct {
	Options
	file          *textfile.File
	delimiter     rune
	crReplacement byte // what each CR is read as, if not zero
	skipLines     int  // the lines above the header
	// isExport says that an export wrote the file, so its cells are escaped and otherwise exact.
	isExport    bool
	header      []string
	columns     []*column
	keyColumn   int // the index of the column with each row's key, or -1
	valueColumn int // the index of an export's $value column, or -1
}

// Open reads a whole file to infer its layout and the types of its columns.
func Open(ctx context.Context, f *textfile.File, o Options) (*Sheet, error) {
	if _, ok := decimalMarks[o.Decimal]; !ok && o.Decimal != "" {
		return nil, fmt.Errorf("--decimal takes point or comma, not %q", o.Decimal)
	}
	if o.HeaderLine < 0 || o.LastLine < 0 {
		return nil, errors.New("--header-line and --last-line count from 1")
	}
	s := &Sheet{Options: o, file: f}
	if err := s.findLayout(ctx); err != nil {
		return nil, err
	}
	var found irregularities
	if err := s.eachRow(ctx, func(r row) error { return s.observeRow(r, &found) }); err != nil {
		return nil, err
	}
	if found.footer.line > 0 {
		return nil, fmt.Errorf("line %d: %.40q could be a row or a footer; give --last-line with the line of the last row", found.footer.line, found.footer.cell)
	}
	if found.short.line > 0 {
		s.Note(fmt.Sprintf("rows with fewer cells than the header, first on line %d, lack the last columns", found.short.line))
	}
	if found.padded.line > 0 {
		s.Note(fmt.Sprintf("spaces around cells are dropped, as from %.40q on line %d; --keep-spaces keeps them", found.padded.cell, found.padded.line))
	}
	return s, s.inferTypes()
}

// irregularities are what Open reports once it has seen every row.
type irregularities struct {
	short  cellRef // the first row with fewer cells than the header
	padded cellRef // the first cell with spaces around it
	footer cellRef // the first of the final rows that all look like a footer
}

// observeRow checks a row, and passes each cell to its column for type inference.
func (s *Sheet) observeRow(r row, found *irregularities) error {
	if s.looksLikeFooter(r) {
		found.footer.keepFirst(r.line, r.cells[0])
	} else {
		found.footer = cellRef{}
	}
	if len(r.cells) < len(s.columns) && s.columns[len(r.cells)].named {
		found.short.keepFirst(r.line, "")
	}
	for i, raw := range r.cells {
		cell := s.trimCell(raw)
		if cell == "" {
			continue
		}
		if i >= len(s.columns) || !s.columns[i].named {
			return fmt.Errorf("line %d: %.40q is in column %d, which has no name; put a cell with %q in quotes, or give --delimiter, --header-line or --columns", r.line, cell, i+1, s.delimiter)
		}
		if c := s.columns[i]; c.typ == "" || c.typ == number {
			c.observe(r.line, cell)
		}
		if cell != raw {
			found.padded.keepFirst(r.line, raw)
		}
	}
	sameText := func(a, b string) bool { return trim(a) == trim(b) }
	if !s.isExport && len(r.cells) > 1 && slices.EqualFunc(r.cells, s.header, sameText) {
		return fmt.Errorf("line %d repeats the header; remove it", r.line)
	}
	return nil
}

var totalLabel = regexp.MustCompile(`(?i)^\s*((grand )?totals?|sum|summe|gesamt):?\s*$`)

// looksLikeFooter reports whether a row has a single cell, or starts with a label such as Total.
func (s *Sheet) looksLikeFooter(r row) bool {
	return !s.isExport && s.LastLine == 0 && len(s.columns) > 1 && (len(r.cells) == 1 || totalLabel.MatchString(r.cells[0]))
}

func (s *Sheet) trimCell(cell string) string {
	if s.KeepSpaces || s.isExport {
		return cell
	}
	return trim(cell)
}

// eachRow visits the rows below the header. Its first call also creates the columns.
func (s *Sheet) eachRow(ctx context.Context, visit func(row) error) (err error) {
	in := s.file.Text(ctx)
	rows := s.newScanner(in, s.delimiter)
	header := row{line: 1}
	if s.Columns == nil || s.HeaderLine > 0 {
		header, err = rows.next()
		if err != nil {
			return err
		}
	}
	if s.columns == nil {
		if err := s.nameColumns(header); err != nil {
			return err
		}
	}
	for {
		in.Release()
		r, err := rows.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if s.LastLine > 0 && r.line > s.LastLine {
			return nil
		}
		if err := visit(r); err != nil {
			return err
		}
	}
}

// Records is the [record.Source] of the sheet's rows.
func (s *Sheet) Records(ctx context.Context, duplicates *record.DuplicateFinder, emit func(record.Record) error) error {
	keys := duplicates.NewSet()
	n := 0
	return s.eachRow(ctx, func(r row) error {
		w, err := s.rowWrite(r)
		if err != nil {
			return err
		}
		n++
		if s.keyColumn < 0 {
			return emit(record.Numbered(n, r.line, w))
		}
		if s.keyColumn >= len(r.cells) || isBlank(r.cells[s.keyColumn]) {
			return fmt.Errorf("line %d: the row has nothing in %q to be its key; fill it in, or choose another --key or none", r.line, s.columns[s.keyColumn].name)
		}
		k := s.trimCell(r.cells[s.keyColumn])
		if s.isExport {
			k = unescape(k)
		}
		if err := keys.Add(k, r.line); err != nil {
			return err
		}
		return emit(record.Record{Path: key.Path{k}, Write: w, Line: r.line})
	})
}

// rowWrite returns the write that stores a row.
func (s *Sheet) rowWrite(r row) (graph.Write, error) {
	fields := make(map[string]graph.Write, len(r.cells))
	var leaf *graph.Write // set if the row has a $value
	for i, cell := range r.cells[:min(len(r.cells), len(s.columns))] {
		cell = s.trimCell(cell)
		if cell == "" || s.isExport && i == 0 && s.keyColumn == 0 {
			continue
		}
		if s.isExport {
			cell = unescape(cell)
		}
		c := s.columns[i]
		v, ok := c.value(cell, !s.isExport)
		if !ok {
			return graph.Write{}, fmt.Errorf("line %d: %.40q in the column %q is not a %s; correct it, or check --type and --decimal", r.line, cell, c.name, c.typ)
		}
		if i == s.valueColumn {
			leaf = new(graph.Set(v))
		} else {
			fields[c.name] = graph.Set(v)
		}
	}
	if leaf == nil {
		return graph.Merge(fields), nil
	}
	if len(fields) > 0 {
		return graph.Write{}, fmt.Errorf("line %d: a row has a %s or other cells, not both", r.line, record.ValueName)
	}
	return *leaf, nil
}
