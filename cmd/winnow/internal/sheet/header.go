package sheet

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/graph/key"
)

// nameColumns sets the columns, with the types that do not depend on their cells.
func (s *Sheet) nameColumns(header row) error {
	s.key = -1
	s.value = -1
	s.header = slices.Clone(header.cells)
	cells := header.cells
	if s.Columns != nil {
		cells = s.Columns
	}
	var names []string
	seen := map[string]bool{}
	for i, cell := range cells {
		c := &column{name: trim(cell), named: !blank(cell)}
		if s.exported {
			c.name = unguard(cell)
		}
		s.columns = append(s.columns, c)
		if !c.named {
			continue
		} else if seen[c.name] {
			return fmt.Errorf("line %d: two columns are named %q; rename one, or give --header-line with the header's line and --columns with other names", header.line, c.name)
		}
		seen[c.name] = true
		if s.exported && c.name == record.ValueName {
			s.value = i
		} else if k, ok := key.FromMember(c.name); ok && s.exported {
			c.name = k
		}
		names = append(names, c.name)
		if s.key < 0 && (s.Key != "" && c.name == s.Key || s.Key == "" && s.exported) {
			s.key = i
		}
		c.typ = cmp.Or(s.Types[c.name], s.Types["*"])
		c.asked = c.typ != ""
		if s.Types[c.name] == "" && (i == s.key || !c.asked && !s.exported && codeName.MatchString(camelHump.ReplaceAllString(c.name, "$1 $2"))) {
			c.typ = text
		}
	}
	if s.Key != "" && s.key < 0 {
		// Case is no reason to refuse, where it leaves no doubt.
		like := func(c *column) bool { return strings.EqualFold(c.name, s.Key) }
		s.key = slices.IndexFunc(s.columns, like)
		if s.key < 0 || slices.ContainsFunc(s.columns[s.key+1:], like) {
			return fmt.Errorf("line %d: --key names no column: the header has %.40q; if those are not the columns, give --header-line or --delimiter", header.line, names)
		}
		s.columns[s.key].typ = cmp.Or(s.Types[s.columns[s.key].name], text)
	}
	for name, typ := range s.Types {
		if typ != text && typ != number && typ != boolean {
			return fmt.Errorf("--type takes COLUMN=text, number or boolean, not %q", name+"="+typ)
		} else if name != "*" && !slices.Contains(names, name) {
			return fmt.Errorf("line %d: --type names the column %q, but the header has %.40q", header.line, name, names)
		}
	}
	return nil
}

// trim also drops the invisible characters that come with pasted text and joined files.
func trim(cell string) string {
	cell = strings.TrimSpace(cell)
	if cell != "" && (cell[0] >= 0x80 || cell[len(cell)-1] >= 0x80) {
		cell = strings.TrimSpace(strings.Trim(cell, "\ufeff\u200b"))
	}
	return cell
}
