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

// amount matches a number with a currency or percent sign, which its writer may expect to be a number.
var amount = regexp.MustCompile(`^-?\p{Sc} ?[\d.,]+$|^-?[\d.,]+ ?[\p{Sc}%]$`)

// A sample is a cell to name in a message. The zero sample is none.
type sample struct {
	line int
	cell string
}

func (s *sample) keepFirst(line int, cell string) {
	if s.line == 0 {
		*s = sample{line, strings.Clone(cell)}
	}
}

// A column has one type for all its cells.
type column struct {
	name  string
	named bool
	typ   string // empty until it is settled
	asked bool   // the user gave the type
	mark  mark

	// What the survey found, by mark where that matters.
	cells, numbers, bools int
	unfit                 [2]sample
	fractional            [2]bool
	words, marked, commas sample // not a number; dependent on the mark; the same, with a comma
}

func (c *column) observe(line int, cell string) {
	c.cells++
	if _, ok := parseBool(cell); ok {
		c.bools++
	}
	var values [2]graph.Value
	var fits [2]bool
	for m := range values {
		values[m], fits[m] = parseNumber(cell, mark(m), c.asked)
		if !fits[m] {
			c.unfit[m].keepFirst(line, cell)
		}
		c.fractional[m] = c.fractional[m] || fits[m] && values[m].Type() == graph.TypeFloat
	}
	if !fits[point] && !fits[comma] {
		c.words.keepFirst(line, cell)
		return
	}
	c.numbers++
	if fits[point] != fits[comma] || values[point] != values[comma] {
		c.marked.keepFirst(line, cell)
		if strings.Contains(cell, ",") {
			c.commas.keepFirst(line, cell)
		}
	}
}

func (c *column) fits(m mark) bool { return c.unfit[m].line == 0 }

// proves reports whether the column is numbers with one mark and not with the other.
func (c *column) proves(m mark) bool { return c.fits(m) && !c.fits(1-m) && c.fractional[m] }

// settleTypes follows the survey.
func (s *Sheet) settleTypes() error {
	var proven [2]bool
	for _, c := range s.columns {
		for m := range proven {
			proven[m] = proven[m] || c.proves(mark(m))
		}
	}
	for _, c := range s.columns {
		if c.typ == "" && c.cells > 0 && c.bools == c.cells {
			c.typ = boolean
		} else if c.typ == "" || c.typ == number {
			if err := s.settleNumbers(c, proven); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Sheet) settleNumbers(c *column, proven [2]bool) error {
	european := s.delimiter == ';'
	switch {
	case s.Decimal != "":
		c.mark = marks[s.Decimal]
	case c.marked.line == 0, !c.fits(comma):
		c.mark = point
	case c.commas.line == 0 && !european && !proven[comma]: // 1.234, or an address such as 10.100.100.100
		c.mark = point
	case proven[comma] && (!c.fits(point) || !proven[point]) && s.delimiter != ',':
		c.mark = comma
	case proven[point] && !proven[comma] && c.fits(point):
		c.mark = point
	default:
		return fmt.Errorf("line %d: %q in the column %q can be read in more than one way; give --decimal point or --decimal comma, or --type %q", c.marked.line, c.marked.cell, c.name, c.name+"=text")
	}
	if c.asked || c.fits(c.mark) {
		c.typ = number
		return nil
	}
	c.typ = text
	if c.numbers > 0 || amount.MatchString(c.words.cell) {
		why := cmp.Or(c.words, c.unfit[c.mark])
		s.Note(fmt.Sprintf("the column %q is all text, because line %d has %.40q; --type sets a column's type", c.name, why.line, why.cell))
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
		v, ok := parseNumber(cell, c.mark, c.asked)
		if uniform && c.fractional[c.mark] && v.Type() == graph.TypeInt && int64(v.Float()) == v.Int() {
			v = graph.Float(v.Float())
		}
		return v, ok
	}
	return graph.String(cell), true
}
