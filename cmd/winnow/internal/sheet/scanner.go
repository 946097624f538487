package sheet

import (
	"bufio"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/textfile"
)

// hiddenCR stands for CR on its way through encoding/csv, which would drop it from
// a CRLF inside a value. No UTF-8 text has this byte.
const hiddenCR = 0xff

// A scanner returns the rows from the header on.
type scanner struct {
	*csv.Reader
	sheet    *Sheet
	skipped  int // the lines above the header
	lastLine int // the line on which the previous row ended
	err      error
}

func (s *Sheet) newScanner(text io.Reader, delimiter rune) *scanner {
	if s.crReplacement != 0 {
		text = crReplacer{text, s.crReplacement}
	}
	in := bufio.NewReaderSize(text, 64<<10)
	r := &scanner{Reader: csv.NewReader(in), sheet: s}
	// A title is skipped as lines, since its quotes need not be those of CSV.
	for ; r.skipped < s.skipLines && r.err == nil; r.skipped++ {
		_, r.err = in.ReadString('\n')
	}
	r.Comma = delimiter
	r.FieldsPerRecord = -1
	r.ReuseRecord = true
	r.LazyQuotes = s.LooseQuotes
	r.TrimLeadingSpace = !s.KeepSpaces && !s.isExport && delimiter != '\t' && delimiter != ' '
	return r
}

// next returns a row whose cells are valid until the next call.
func (r *scanner) next() (row, error) {
	for r.err == nil {
		cells, err := r.Read()
		if errors.Is(err, textfile.ErrTooLong) {
			return row{}, fmt.Errorf("after line %d: %w; is a quote left open?", r.lastLine, err)
		}
		if err != nil {
			return row{}, explainParseError(err, r.skipped)
		}
		first, _ := r.FieldPos(0)
		last, _ := r.FieldPos(len(cells) - 1)
		r.lastLine = r.skipped + last + strings.Count(cells[len(cells)-1], "\n")
		next := row{r.skipped + first, r.lastLine, cells}
		if r.sheet.crReplacement == hiddenCR {
			for i := range cells {
				cells[i] = strings.ReplaceAll(cells[i], string([]byte{hiddenCR}), "\r")
			}
		}
		// DOS programs end a file with Ctrl-Z.
		isCtrlZ := len(cells) == 1 && cells[0] == "\x1a" && !r.sheet.isExport
		if filled, _ := next.extent(); filled > 0 && !isCtrlZ {
			return next, nil
		}
	}
	return row{}, r.err
}

type crReplacer struct {
	io.Reader
	with byte
}

func (r crReplacer) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	for i, b := range p[:n] {
		if b == '\r' {
			p[i] = r.with
		}
	}
	return n, err
}
