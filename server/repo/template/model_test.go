package template_test

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A model is the log in a slice. It answers reads by looking at every primitive.
type model struct {
	log  []*repo.Primitive
	next map[repo.ID]repo.ID
}

func newModel(log []*repo.Primitive) *model {
	m := &model{log: log, next: map[repo.ID]repo.ID{}}
	for _, p := range log {
		if p.Previous != 0 {
			m.next[p.Previous] = p.ID
		}
	}
	return m
}

func (m *model) get(id repo.ID) *repo.Primitive { return m.log[id-1] }

func (m *model) newerVersions(id repo.ID) (n int) {
	for id = m.next[id]; id != 0; id = m.next[id] {
		n++
	}
	return n
}

// A condition is a clause and what it means.
type condition struct {
	text  string
	holds func(*repo.Primitive) bool
}

// An ordering is a sort key and what it means.
type ordering struct {
	text string
	key  func(*repo.Primitive) repo.Text // compared by its bytes, null last
	sign int
}

// A selection is a template.
type selection struct {
	conditions []condition
	comparator collate.Comparator
	byGUID     bool
	order      []ordering
	// settings are the clauses that the other fields stand for.
	settings        []string
	least, most     int
	start, pageSize int

	subs            []*selection
	hasBranchedSubs bool
	linkage         repo.Linkage
	target          bool
	sets            map[repo.ID][]*repo.Primitive // by parent
}

func (s *selection) clauses() string {
	parts := slices.Clone(s.settings)
	for _, c := range s.conditions {
		parts = append(parts, c.text)
	}
	return strings.Join(parts, " ")
}

// set returns the matches in order: all of them, or those for a parent.
func (m *model) set(s *selection, parent *repo.Primitive) []*repo.Primitive {
	if s.sets == nil {
		s.sets = map[repo.ID][]*repo.Primitive{}
		for _, p := range m.sorted(s) {
			s.sets[0] = append(s.sets[0], p)
			if s.target {
				s.sets[p.ID] = append(s.sets[p.ID], p)
			} else if to := p.Links[s.linkage]; to != 0 {
				s.sets[to] = append(s.sets[to], p)
			}
		}
	}
	switch {
	case parent == nil:
		return s.sets[0]
	case !s.target:
		return s.sets[parent.ID]
	case parent.Links[s.linkage] == 0:
		return nil
	}
	return s.sets[parent.Links[s.linkage]]
}

func (m *model) sorted(s *selection) (matches []*repo.Primitive) {
	keys := map[*repo.Primitive][]repo.Text{}
	for _, p := range m.log {
		if !slices.ContainsFunc(s.conditions, func(c condition) bool { return !c.holds(p) }) {
			matches = append(matches, p)
			for _, o := range s.order {
				keys[p] = append(keys[p], o.key(p))
			}
		}
	}
	slices.SortStableFunc(matches, func(a, b *repo.Primitive) int {
		for i, o := range s.order {
			if sign := compareNullLast(keys[a][i], keys[b][i], strings.Compare); sign != 0 {
				return o.sign * sign
			}
		}
		return 0
	})
	return matches
}

func compareNullLast(a, b repo.Text, compare func(a, b string) int) int {
	switch {
	case a.Valid && b.Valid:
		return compare(a.String, b.String)
	case a.Valid:
		return -1
	case b.Valid:
		return 1
	}
	return 0
}

func compareBy(c collate.Comparator) func(a, b string) int {
	return func(a, b string) int { return bytes.Compare(c.AppendKey(nil, a), c.AppendKey(nil, b)) }
}

func satisfied(operator string, sign int) bool {
	return strings.Contains(operator, [...]string{"<", "=", ">"}[1+cmp.Compare(sign, 0)]) != (operator == "!=")
}

func (s *selection) accepts(set []*repo.Primitive) bool {
	return s.least <= len(set) && len(set) <= s.most
}

func (s *selection) page(set []*repo.Primitive) []*repo.Primitive {
	return set[min(s.start, len(set)):min(s.start+s.pageSize, len(set))]
}

// shown returns the subtemplates in the result. The model does not keep track of
// which branch a primitive takes, so it shows none if one is in an alternative.
func (s *selection) shown() []*selection {
	if s.hasBranchedSubs {
		return nil
	}
	return s.subs
}

func (s *selection) rowPattern() string {
	if len(s.shown()) == 0 {
		return "(guid)"
	}
	return "(guid contents)"
}

// rows returns the values of s's rowPattern.
func (m *model) rows(s *selection, page []*repo.Primitive) (rows []string) {
	for _, p := range page {
		row := []string{p.GUID.String()}
		for _, sub := range s.shown() {
			set := m.set(sub, p)
			row = append(row, list(append([]string{fmt.Sprint(min(len(set), sub.start+sub.pageSize))}, m.rows(sub, sub.page(set))...)))
		}
		rows = append(rows, list(row))
	}
	return rows
}

func list(items []string) string { return "(" + strings.Join(items, " ") + ")" }
