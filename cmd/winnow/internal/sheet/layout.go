package sheet

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
)

// How much of a file its layout is inferred from.
const headBytes, headRows = 1 << 20, 100

var (
	sepLine  = regexp.MustCompile(`^"?(?i:sep)=([^\r\n"])"?[,;\t]*\r*\n`)
	firstEnd = regexp.MustCompile(`^(?:"[^"]*"|[^\r\n])*(\r*\n|\r|$)`) // passing over quoted cells
	exported = regexp.MustCompile(`^"?` + regexp.QuoteMeta(record.KeyName) + `"?([,;\t\r\n]|$)`)
)

// A row is a record of the file that is not blank.
type row struct {
	line, lastLine int
	cells          []string
}

func blank(cell string) bool { return strings.TrimSpace(cell) == "" }

// extent returns how many cells are filled, and how many there are up to the last of those.
func (r row) extent() (filled, width int) {
	for i, cell := range r.cells {
		if !blank(cell) {
			filled, width = filled+1, i+1
		}
	}
	return filled, width
}

func (r row) names(column string) bool {
	return column != "" && slices.ContainsFunc(r.cells, func(cell string) bool { return strings.EqualFold(trim(cell), column) })
}

func isNumber(cell string) bool {
	_, ok := parseNumber(cell, point, true)
	return ok
}

// headsNumbers reports whether r is all text, and some column below it all numbers.
func (r row) headsNumbers(below []row) bool {
	if slices.ContainsFunc(r.cells, isNumber) {
		return false
	}
	for i, cell := range r.cells {
		if !blank(cell) && !slices.ContainsFunc(below, func(b row) bool { return i >= len(b.cells) || !isNumber(b.cells[i]) }) {
			return true
		}
	}
	return false
}

// findLayout sets the line ends, the delimiter and the header's line.
func (s *Sheet) findLayout(ctx context.Context) error {
	head, err := io.ReadAll(io.LimitReader(s.file.Text(ctx), headBytes))
	if err != nil {
		return err
	}
	s.exported = !s.Plain && exported.Match(head)
	switch end := string(firstEnd.FindSubmatch(head)[1]); {
	case end == "\r":
		s.cr = '\n'
		head = bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
	case end == "\n" && s.exported:
		s.cr = hiddenCR
	}
	if declared := sepLine.FindSubmatch(head); declared != nil {
		s.delimiter, _ = utf8.DecodeRune(declared[1])
		s.skip = 1
	}
	s.skip = max(s.skip, s.HeaderLine-1)
	if s.Delimiter != "" {
		given := strings.NewReplacer("tab", "\t", `\t`, "\t").Replace(s.Delimiter)
		s.delimiter, _ = utf8.DecodeRuneInString(given)
		if utf8.RuneCountInString(given) != 1 || strings.ContainsAny(given, "\"\r\n") {
			return fmt.Errorf("--delimiter takes one character, or tab, not %q", s.Delimiter)
		}
	}
	if s.delimiter == 0 {
		if err := s.findDelimiter(head); err != nil {
			return err
		}
	}
	rows := s.sample(head, s.delimiter)
	switch {
	case len(rows) == 0 && s.HeaderLine > 0:
		return fmt.Errorf("there is nothing on or after line %d, the --header-line", s.HeaderLine)
	case len(rows) == 0:
		return errors.New("the input is empty")
	case s.HeaderLine > 0 || s.Columns != nil || s.exported:
		return nil
	}
	return s.findHeader(rows)
}

// sample returns the first rows as a delimiter would split them.
func (s *Sheet) sample(head []byte, delimiter rune) (rows []row) {
	r := s.newScanner(bytes.NewReader(head), delimiter)
	r.LazyQuotes = true
	for len(rows) < headRows {
		next, err := r.next()
		if err != nil {
			break // reading the whole file reports it
		}
		next.cells = slices.Clone(next.cells)
		rows = append(rows, next)
	}
	return rows
}

// findDelimiter takes the one that splits the most rows into the same number of cells.
func (s *Sheet) findDelimiter(head []byte) error {
	var best, line int
	var rival rune
	s.delimiter = ','
	if s.exported {
		if after := exported.FindSubmatch(head)[1]; bytes.ContainsAny(after, ";\t") {
			s.delimiter = rune(after[0])
		}
		return nil
	}
	for _, delimiter := range ",;\t|" {
		rows := s.sample(head, delimiter)
		first := slices.IndexFunc(rows, func(r row) bool { return len(r.cells) > 1 })
		if first < 0 {
			continue
		}
		counts, most, split := map[int]int{}, 0, 0
		for _, r := range rows[first:] {
			if len(r.cells) > 1 {
				counts[len(r.cells)]++
				most, split = max(most, counts[len(r.cells)]), split+1
			}
		}
		// A few values of a single column may have the character in them.
		if first > 0 && (split < 2 || 2*split <= len(rows)-first) {
			continue
		}
		if score := most + split; score > best {
			best = score
			s.delimiter = delimiter
			rival = 0
			line = rows[first].line
		} else if score == best {
			rival = delimiter
		}
	}
	if rival == 0 {
		return nil
	}
	return fmt.Errorf("line %d: both %q and %q could separate the columns; give --delimiter", line, s.delimiter, rival)
}

// findHeader passes over a title: rows of one cell, or narrow rows above a blank line.
func (s *Sheet) findHeader(rows []row) error {
	widest, header := 0, 0
	for _, r := range rows {
		filled, _ := r.extent()
		widest = max(widest, filled)
	}
	for i, r := range rows[:len(rows)-1] {
		filled, width := r.extent()
		_, nextWidth := rows[i+1].extent()
		gap := rows[i+1].line > r.lastLine+1
		if widest == 1 && gap && i == 0 && len(rows) > 2 && rows[2].line == rows[1].lastLine+1 {
			return fmt.Errorf("line %d: %.40q could be a title or the header; give --header-line %d or --header-line %d", r.line, r.cells[width-1], rows[1].line, r.line)
		}
		if filled == widest {
			break
		} else if filled == 1 && header == i || gap && width < nextWidth && i < 10 {
			header = i + 1
		}
	}
	// A title with the delimiter in it can be as wide as a narrow table.
	if rest := rows[header:]; len(rest) > 2 && rest[1].line > rest[0].lastLine+1 && rest[2].line == rest[1].lastLine+1 {
		if !rest[0].names(s.Key) && rest[1].names(s.Key) {
			header++
		} else if !rest[0].names(s.Key) && rest[1].headsNumbers(rest[2:]) {
			return fmt.Errorf("line %d could be a title or the header; give --header-line %d or --header-line %[1]d", rest[0].line, rest[1].line)
		}
	}
	if i := slices.IndexFunc(rows[header].cells, isNumber); i >= 0 {
		return fmt.Errorf("line %d: %q looks like data, not a column's name; give --header-line %[1]d if this is the header, or --columns if there is none", rows[header].line, rows[header].cells[i])
	}
	if header > 0 {
		s.Note(fmt.Sprintf("line %d is the header, and what is above it is left out; if that is wrong, give --header-line", rows[header].line))
	}
	s.skip = rows[header].line - 1
	return nil
}

func explain(err error, skipped int) error {
	parse, ok := errors.AsType[*csv.ParseError](err)
	if !ok {
		return err
	}
	if errors.Is(err, csv.ErrBareQuote) {
		return fmt.Errorf("line %d: a cell has a quote in it but is not in quotes; give --loose-quotes to take it as it is, or check --delimiter", parse.Line+skipped)
	}
	return fmt.Errorf("line %d: a quoted cell is not closed, or has more after its closing quote; double each quote inside a cell, or check --delimiter", parse.StartLine+skipped)
}
