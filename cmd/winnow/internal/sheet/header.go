package sheet

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/cmd/winnow/internal/record"
	"github.com/winnow-sync/winnow/graph/key"
)

// nameColumns creates the columns from the header, and sets the types that do not depend on cells.
func (s *Sheet) nameColumns(header row) error {
	s.keyColumn = -1
	s.valueColumn = -1
	s.header = slices.Clone(header.cells)
	cells := header.cells
	if s.Columns != nil {
		cells = s.Columns
	}
	var names []string
	seen := map[string]bool{}
	for i, cell := range cells {
		c := &column{name: trim(cell), named: !isBlank(cell)}
		if s.isExport {
			c.name = unescape(cell)
		}
		s.columns = append(s.columns, c)
		if !c.named {
			continue
		}
		if seen[c.name] {
			return fmt.Errorf("line %d: two columns are named %q; rename one, or give --header-line with the header's line and --columns with other names", header.line, c.name)
		}
		seen[c.name] = true
		if s.isExport && c.name == record.ValueName {
			s.valueColumn = i
		} else if k, ok := key.FromMember(c.name); ok && s.isExport {
			c.name = k
		}
		names = append(names, c.name)
		// Without --key, the keys of an export are in its first column.
		if s.keyColumn < 0 && (s.Key != "" && c.name == s.Key || s.Key == "" && s.isExport) {
			s.keyColumn = i
		}
		s.presetType(c, i == s.keyColumn)
	}
	if s.Key != "" && s.keyColumn < 0 {
		if err := s.findKeyIgnoringCase(header.line, names); err != nil {
			return err
		}
	}
	return s.checkTypeOptions(header.line, names)
}

// presetType applies --type. The key is text unless --type names its column. A column that is
// named like a code is text unless --type covers it.
func (s *Sheet) presetType(c *column, isKey bool) {
	c.typ = cmp.Or(s.Types[c.name], s.Types["*"])
	c.explicit = c.typ != ""
	isCode := !s.isExport && codeName.MatchString(camelHump.ReplaceAllString(c.name, "$1 $2"))
	if isKey && s.Types[c.name] == "" || isCode && !c.explicit {
		c.typ = text
	}
}

// findKeyIgnoringCase accepts a --key in another case, if it matches exactly one column.
func (s *Sheet) findKeyIgnoringCase(line int, names []string) error {
	matches := func(c *column) bool { return strings.EqualFold(c.name, s.Key) }
	s.keyColumn = slices.IndexFunc(s.columns, matches)
	if s.keyColumn < 0 || slices.ContainsFunc(s.columns[s.keyColumn+1:], matches) {
		return fmt.Errorf("line %d: --key names no column: the header has %.40q; if those are not the columns, give --header-line or --delimiter", line, names)
	}
	c := s.columns[s.keyColumn]
	c.typ = cmp.Or(s.Types[c.name], text)
	return nil
}

// checkTypeOptions refuses a --type with an unknown type or column.
func (s *Sheet) checkTypeOptions(line int, names []string) error {
	for name, typ := range s.Types {
		if typ != text && typ != number && typ != boolean {
			return fmt.Errorf("--type takes COLUMN=text, number or boolean, not %q", name+"="+typ)
		}
		if name != "*" && !slices.Contains(names, name) {
			return fmt.Errorf("line %d: --type names the column %q, but the header has %.40q", line, name, names)
		}
	}
	return nil
}

// trim removes the spaces around a cell, and the invisible characters that come with pasted
// text and concatenated files.
func trim(cell string) string {
	cell = strings.TrimSpace(cell)
	if cell != "" && (cell[0] >= 0x80 || cell[len(cell)-1] >= 0x80) {
		cell = strings.TrimSpace(strings.Trim(cell, "\ufeff\u200b"))
	}
	return cell
}
