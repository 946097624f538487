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

// The layout is inferred from at most this many bytes and rows at the start of a file.
const headBytes, headRows = 1 << 20, 100

var (
	sepLine      = regexp.MustCompile(`^"?(?i:sep)=([^\r\n"])"?[,;\t]*\r*\n`)
	firstEnd     = regexp.MustCompile(`^(?:"[^"]*"|[^\r\n])*(\r*\n|\r|$)`) // the first line end outside quotes
	exportHeader = regexp.MustCompile(`^"?` + regexp.QuoteMeta(record.KeyName) + `"?([,;\t\r\n]|$)`)
)

// A row is a record of the file that is not blank.
type row struct {
	line, lastLine int
	cells          []string
}

func isBlank(cell string) bool { return strings.TrimSpace(cell) == "" }

// extent returns how many cells are filled, and how many there are up to the last filled one.
func (r row) extent() (filled, width int) {
	for i, cell := range r.cells {
		if !isBlank(cell) {
			filled++
			width = i + 1
		}
	}
	return filled, width
}

// hasName reports whether a cell of r is the name of a column, in any case.
func (r row) hasName(column string) bool {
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
		if !isBlank(cell) && !slices.ContainsFunc(below, func(b row) bool { return i >= len(b.cells) || !isNumber(b.cells[i]) }) {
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
	s.isExport = !s.Plain && exportHeader.Match(head)
	end := string(firstEnd.FindSubmatch(head)[1])
	switch {
	case end == "\r":
		s.crReplacement = '\n'
		head = bytes.ReplaceAll(head, []byte("\r"), []byte("\n"))
	case end == "\n" && s.isExport:
		s.crReplacement = hiddenCR
	}
	if declared := sepLine.FindSubmatch(head); declared != nil {
		s.delimiter, _ = utf8.DecodeRune(declared[1])
		s.skipLines = 1
	}
	s.skipLines = max(s.skipLines, s.HeaderLine-1)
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
	rows := s.firstRows(head, s.delimiter)
	switch {
	case len(rows) == 0 && s.HeaderLine > 0:
		return fmt.Errorf("there is nothing on or after line %d, the --header-line", s.HeaderLine)
	case len(rows) == 0:
		return errors.New("the input is empty")
	case s.HeaderLine > 0 || s.Columns != nil || s.isExport:
		return nil
	}
	return s.findHeader(rows)
}

// firstRows returns the first rows as a delimiter would split them.
func (s *Sheet) firstRows(head []byte, delimiter rune) (rows []row) {
	r := s.newScanner(bytes.NewReader(head), delimiter)
	r.LazyQuotes = true
	for len(rows) < headRows {
		next, err := r.next()
		if err != nil {
			break // The pass over the whole file will report any error.
		}
		next.cells = slices.Clone(next.cells)
		rows = append(rows, next)
	}
	return rows
}

// findDelimiter chooses the delimiter with the best score, and fails on a tie. An export shows
// its delimiter after $key.
func (s *Sheet) findDelimiter(head []byte) error {
	s.delimiter = ','
	if s.isExport {
		if after := exportHeader.FindSubmatch(head)[1]; bytes.ContainsAny(after, ";\t") {
			s.delimiter = rune(after[0])
		}
		return nil
	}
	var bestScore, bestLine int
	var tied rune
	for _, delimiter := range ",;\t|" {
		score, line := scoreSplit(s.firstRows(head, delimiter))
		if score > bestScore {
			s.delimiter = delimiter
			bestScore = score
			bestLine = line
			tied = 0
		} else if score > 0 && score == bestScore {
			tied = delimiter
		}
	}
	if tied != 0 {
		return fmt.Errorf("line %d: both %q and %q could separate the columns; give --delimiter", bestLine, s.delimiter, tied)
	}
	return nil
}

// scoreSplit rates how well a delimiter has split rows, and returns the first line that it
// splits. The score is the number of rows that it splits, plus the most rows that it splits into
// the same number of cells. Zero means that it is not the delimiter.
func scoreSplit(rows []row) (score, line int) {
	first := slices.IndexFunc(rows, func(r row) bool { return len(r.cells) > 1 })
	if first < 0 {
		return 0, 0
	}
	rowsByWidth := map[int]int{}
	var split, mostAlike int
	for _, r := range rows[first:] {
		if len(r.cells) > 1 {
			split++
			rowsByWidth[len(r.cells)]++
			mostAlike = max(mostAlike, rowsByWidth[len(r.cells)])
		}
	}
	// In a file with a single column, a few values may happen to contain the character.
	if first > 0 && (split < 2 || 2*split <= len(rows)-first) {
		return 0, 0
	}
	return split + mostAlike, rows[first].line
}

// findHeader finds the header below any title. A title is rows of one cell, or narrow rows above
// a blank line. It fails if a row could be either, or if the header looks like data.
func (s *Sheet) findHeader(rows []row) error {
	widest := 0
	for _, r := range rows {
		filled, _ := r.extent()
		widest = max(widest, filled)
	}
	header := 0
	for i, r := range rows[:len(rows)-1] {
		filled, width := r.extent()
		_, nextWidth := rows[i+1].extent()
		gap := rows[i+1].line > r.lastLine+1
		if widest == 1 && gap && i == 0 && len(rows) > 2 && rows[2].line == rows[1].lastLine+1 {
			return fmt.Errorf("line %d: %.40q could be a title or the header; give --header-line %d or --header-line %d", r.line, r.cells[width-1], rows[1].line, r.line)
		}
		if filled == widest {
			break
		}
		if filled == 1 && header == i || gap && width < nextWidth && i < 10 {
			header = i + 1
		}
	}
	// A title with the delimiter in it can be as wide as a narrow table.
	if rest := rows[header:]; len(rest) > 2 && rest[1].line > rest[0].lastLine+1 && rest[2].line == rest[1].lastLine+1 {
		if !rest[0].hasName(s.Key) && rest[1].hasName(s.Key) {
			header++
		} else if !rest[0].hasName(s.Key) && rest[1].headsNumbers(rest[2:]) {
			return fmt.Errorf("line %d could be a title or the header; give --header-line %d or --header-line %[1]d", rest[0].line, rest[1].line)
		}
	}
	if i := slices.IndexFunc(rows[header].cells, isNumber); i >= 0 {
		return fmt.Errorf("line %d: %q looks like data, not a column's name; give --header-line %[1]d if this is the header, or --columns if there is none", rows[header].line, rows[header].cells[i])
	}
	if header > 0 {
		s.Note(fmt.Sprintf("line %d is the header, and what is above it is left out; if that is wrong, give --header-line", rows[header].line))
	}
	s.skipLines = rows[header].line - 1
	return nil
}

// explainParseError adds advice to an error of encoding/csv, whose lines do not count the skipped ones.
func explainParseError(err error, skipped int) error {
	parse, ok := errors.AsType[*csv.ParseError](err)
	if !ok {
		return err
	}
	if errors.Is(err, csv.ErrBareQuote) {
		return fmt.Errorf("line %d: a cell has a quote in it but is not in quotes; give --loose-quotes to take it as it is, or check --delimiter", parse.Line+skipped)
	}
	return fmt.Errorf("line %d: a quoted cell is not closed, or has more after its closing quote; double each quote inside a cell, or check --delimiter", parse.StartLine+skipped)
}
