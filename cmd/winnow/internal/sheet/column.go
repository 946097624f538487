package sheet

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/winnow-sync/winnow/graph"
)

// The types of a column.
const (
	text    = "text"
	number  = "number"
	boolean = "boolean"
)

// codeName matches the headers of digits that are not amounts.
var (
	codeName  = regexp.MustCompile(`(?i)(^|[^a-z])((tele|cell)?phone|tel|telefon|mobile|fax|zip(code)?|post(al)?.?code|plz|isbn|ean|upc|sku|ssn|iban)($|[^a-z])`)
	camelHump = regexp.MustCompile(`([a-z])([A-Z])`)
)

// amount matches a number with a currency or percent sign. Such a cell is text, but the user
// may expect a number, so it gets a note.
var amount = regexp.MustCompile(`^-?\p{Sc} ?[\d.,]+$|^-?[\d.,]+ ?[\p{Sc}%]$`)

// A cellRef is a cell to quote in a message. The zero value means that there is no such cell.
type cellRef struct {
	line int
	cell string
}

// keepFirst sets s, unless it is already set.
func (s *cellRef) keepFirst(line int, cell string) {
	if s.line == 0 {
		*s = cellRef{line, strings.Clone(cell)}
	}
}

// A column has one type for all its cells.
type column struct {
	name     string
	named    bool
	typ      string // empty until the type is known
	explicit bool   // the user gave the type
	mark     decimalMark

	// What observe has found. The arrays are indexed by decimal mark.
	cells, numbers, bools int
	fractional            [2]bool    // some cell has a fraction with this mark
	firstMisfit           [2]cellRef // not a number with this mark
	firstNonNumber        cellRef    // not a number with either mark
	firstMarkDependent    cellRef    // a number whose reading depends on the mark
	firstWithComma        cellRef    // depends on the mark, and contains a comma
}

// observe records which types a cell could have.
func (c *column) observe(line int, cell string) {
	c.cells++
	if _, ok := parseBool(cell); ok {
		c.bools++
	}
	var values [2]graph.Value
	var fits [2]bool
	for m := range values {
		values[m], fits[m] = parseNumber(cell, decimalMark(m), c.explicit)
		if !fits[m] {
			c.firstMisfit[m].keepFirst(line, cell)
		}
		c.fractional[m] = c.fractional[m] || fits[m] && values[m].Type() == graph.TypeFloat
	}
	if !fits[point] && !fits[comma] {
		c.firstNonNumber.keepFirst(line, cell)
		return
	}
	c.numbers++
	if fits[point] != fits[comma] || values[point] != values[comma] {
		c.firstMarkDependent.keepFirst(line, cell)
		if strings.Contains(cell, ",") {
			c.firstWithComma.keepFirst(line, cell)
		}
	}
}

// fits reports whether every cell is a number with the mark m.
func (c *column) fits(m decimalMark) bool { return c.firstMisfit[m].line == 0 }

// proves reports whether the column shows that the file uses the mark m: it has fractions, and
// its cells are all numbers with m but not with the other mark.
func (c *column) proves(m decimalMark) bool { return c.fits(m) && !c.fits(1-m) && c.fractional[m] }

// inferTypes gives each column its type, once all cells have been observed.
func (s *Sheet) inferTypes() error {
	var proven [2]bool
	for _, c := range s.columns {
		for m := range proven {
			proven[m] = proven[m] || c.proves(decimalMark(m))
		}
	}
	for _, c := range s.columns {
		if c.typ == "" && c.cells > 0 && c.bools == c.cells {
			c.typ = boolean
		} else if c.typ == "" || c.typ == number {
			if err := s.inferNumberType(c, proven); err != nil {
				return err
			}
		}
	}
	return nil
}

// inferNumberType chooses a column's decimal mark, and makes the column a number or text.
//
// A cell such as 1,234 or 1.234 is a number with either mark. Without --decimal, the evidence
// is the column's other cells, the marks that any column has proven, and the delimiter: files
// with semicolons tend to have decimal commas, and files with commas tend not to. If the
// evidence does not decide, the user has to.
func (s *Sheet) inferNumberType(c *column, proven [2]bool) error {
	european := s.delimiter == ';'
	switch {
	case s.Decimal != "":
		c.mark = decimalMarks[s.Decimal]
	case c.firstMarkDependent.line == 0, !c.fits(comma):
		c.mark = point
	case c.firstWithComma.line == 0 && !european && !proven[comma]: // 1.234, or an address such as 10.100.100.100
		c.mark = point
	case proven[comma] && (!c.fits(point) || !proven[point]) && s.delimiter != ',':
		c.mark = comma
	case proven[point] && !proven[comma] && c.fits(point):
		c.mark = point
	default:
		return fmt.Errorf("line %d: %q in the column %q can be read in more than one way; give --decimal point or --decimal comma, or --type %q", c.firstMarkDependent.line, c.firstMarkDependent.cell, c.name, c.name+"=text")
	}
	if c.explicit || c.fits(c.mark) {
		c.typ = number
		return nil
	}
	c.typ = text
	if c.numbers > 0 || amount.MatchString(c.firstNonNumber.cell) {
		reason := cmp.Or(c.firstNonNumber, c.firstMisfit[c.mark])
		s.Note(fmt.Sprintf("the column %q is all text, because line %d has %.40q; --type sets a column's type", c.name, reason.line, reason.cell))
	}
	return nil
}

// value returns a cell as its column's type. With uniform, 10 among fractions is 10.0.
func (c *column) value(cell string, uniform bool) (graph.Value, bool) {
	switch c.typ {
	case boolean:
		b, ok := parseBool(cell)
		return graph.Bool(b), ok
	case number:
		v, ok := parseNumber(cell, c.mark, c.explicit)
		if uniform && c.fractional[c.mark] && v.Type() == graph.TypeInt && int64(v.Float()) == v.Int() {
			v = graph.Float(v.Float())
		}
		return v, ok
	}
	return graph.String(cell), true
}
