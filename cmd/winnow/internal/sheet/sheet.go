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

// A Sheet is a CSV file whose layout and types are known.
type Sheet struct {
	Options
	file      *textfile.File
	delimiter rune
	cr        byte // what each CR is read as, if not zero
	skip      int  // the lines above the header
	// exported says that the cells are guarded, and otherwise exact.
	exported   bool
	header     []string
	columns    []*column
	key, value int // the columns of a row's key and of a row that is a value, or -1
}

// Open reads a whole file to learn how to take it.
func Open(ctx context.Context, f *textfile.File, o Options) (*Sheet, error) {
	if _, ok := marks[o.Decimal]; !ok && o.Decimal != "" {
		return nil, fmt.Errorf("--decimal takes point or comma, not %q", o.Decimal)
	} else if o.HeaderLine < 0 || o.LastLine < 0 {
		return nil, errors.New("--header-line and --last-line count from 1")
	}
	s := &Sheet{Options: o, file: f}
	if err := s.findLayout(ctx); err != nil {
		return nil, err
	}
	var short, padded, footer sample
	err := s.each(ctx, func(r row) error {
		if !s.isFooter(r) {
			footer = sample{}
		} else {
			footer.keepFirst(r.line, r.cells[0])
		}
		if len(r.cells) < len(s.columns) && s.columns[len(r.cells)].named {
			short.keepFirst(r.line, "")
		}
		for i, raw := range r.cells {
			cell := s.tidy(raw)
			if cell == "" {
				continue
			} else if i >= len(s.columns) || !s.columns[i].named {
				return fmt.Errorf("line %d: %.40q is in column %d, which has no name; put a cell with %q in quotes, or give --delimiter, --header-line or --columns", r.line, cell, i+1, s.delimiter)
			}
			if c := s.columns[i]; c.typ == "" || c.typ == number {
				c.observe(r.line, cell)
			}
			if cell != raw {
				padded.keepFirst(r.line, raw)
			}
		}
		if len(r.cells) > 1 && slices.EqualFunc(r.cells, s.header, func(a, b string) bool { return trim(a) == trim(b) }) && !s.exported {
			return fmt.Errorf("line %d repeats the header; remove it", r.line)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if footer.line > 0 {
		return nil, fmt.Errorf("line %d: %.40q could be a row or a footer; give --last-line with the line of the last row", footer.line, footer.cell)
	}
	if short.line > 0 {
		s.Note(fmt.Sprintf("rows with fewer cells than the header, first on line %d, lack the last columns", short.line))
	}
	if padded.line > 0 {
		s.Note(fmt.Sprintf("spaces around cells are dropped, as from %.40q on line %d; --keep-spaces keeps them", padded.cell, padded.line))
	}
	return s, s.settleTypes()
}

var totalLabel = regexp.MustCompile(`(?i)^\s*((grand )?totals?|sum|summe|gesamt):?\s*$`)

// isFooter reports whether a row, if only its like follow, may not be data.
func (s *Sheet) isFooter(r row) bool {
	return !s.exported && s.LastLine == 0 && len(s.columns) > 1 && (len(r.cells) == 1 || totalLabel.MatchString(r.cells[0]))
}

func (s *Sheet) tidy(cell string) string {
	if s.KeepSpaces || s.exported {
		return cell
	}
	return trim(cell)
}

// each visits the rows below the header.
func (s *Sheet) each(ctx context.Context, visit func(row) error) (err error) {
	in := s.file.Text(ctx)
	rows, r := s.newScanner(in, s.delimiter), row{line: 1}
	if s.Columns == nil || s.HeaderLine > 0 {
		r, err = rows.next()
	}
	if err == nil && s.columns == nil {
		err = s.nameColumns(r)
	}
	for err == nil {
		in.Release()
		r, err = rows.next()
		if errors.Is(err, io.EOF) || err == nil && s.LastLine > 0 && r.line > s.LastLine {
			return nil
		} else if err == nil {
			err = visit(r)
		}
	}
	return err
}

// Records is the [record.Source] of the sheet's rows.
func (s *Sheet) Records(ctx context.Context, ledger *record.Ledger, emit func(record.Record) error) error {
	keys, n := ledger.Branch(), 0
	return s.each(ctx, func(r row) error {
		w, err := s.write(r)
		n++
		if err != nil {
			return err
		} else if s.key < 0 {
			return emit(record.Numbered(n, r.line, w))
		} else if s.key >= len(r.cells) || blank(r.cells[s.key]) {
			return fmt.Errorf("line %d: the row has nothing in %q to be its key; fill it in, or choose another --key or none", r.line, s.columns[s.key].name)
		}
		k := s.tidy(r.cells[s.key])
		if s.exported {
			k = unguard(k)
		}
		if err := keys.Add(k, r.line); err != nil {
			return err
		}
		return emit(record.Record{Path: key.Path{k}, Write: w, Line: r.line})
	})
}

func (s *Sheet) write(r row) (graph.Write, error) {
	fields := make(map[string]graph.Write, len(r.cells))
	var whole *graph.Write
	for i, cell := range r.cells[:min(len(r.cells), len(s.columns))] {
		cell = s.tidy(cell)
		if cell == "" || s.exported && i == 0 && s.key == 0 {
			continue
		} else if s.exported {
			cell = unguard(cell)
		}
		c := s.columns[i]
		v, ok := c.value(cell, !s.exported)
		if !ok {
			return graph.Write{}, fmt.Errorf("line %d: %.40q in the column %q is not a %s; correct it, or check --type and --decimal", r.line, cell, c.name, c.typ)
		} else if i == s.value {
			whole = new(graph.Set(v))
		} else {
			fields[c.name] = graph.Set(v)
		}
	}
	if whole == nil {
		return graph.Merge(fields), nil
	} else if len(fields) > 0 {
		return graph.Write{}, fmt.Errorf("line %d: a row has a %s or other cells, not both", r.line, record.ValueName)
	}
	return *whole, nil
}
