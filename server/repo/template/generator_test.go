package template_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A generator makes random primitives, and random reads with their meaning in the model.
type generator struct {
	*rand.Rand
	*model
}

func pick[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) oneIn(n int) bool { return g.IntN(n) == 0 }

var (
	// The index truncates strings that start with these, so it cannot tell them apart.
	longWord   = strings.Repeat("w", 70)
	longNumber = strings.Repeat("7", 70)
	oddStrings = []string{
		"", " ", "-", "0", "-0", "00", "1", "01", "1.0", "+1", " 1", "-1", ".5", "0.50", "1.2.3", "1e1", "10", "1E-400", "-2e3", "inf", "-inf",
		"reed", "Reed", "REED bed", "reed-bed", "reed, bed", "reed,bed", "reeds", "bed 01", "a-1", "é", "É b", "\xff", "\x00", "\x01x",
		"1999-04", "1999-04-30", "-0044-03", "-0300", "(bed)",
		longWord, longWord + "a", longWord + "B", longWord + " b", longNumber, longNumber + "1", "-" + longNumber, "-" + longNumber + "1",
	}
	patterns = []string{
		"reed", "ree*", "*eed", "^reed", "bed$", "reed bed", "reed-bed", "reed * 1", `reed\-bed`, "Reed", "1", "1*", "-1", "0.5", "01", "*",
		"é", "1999", "19*-04", "-0", "*-03", "n1*", "n17", "23", longWord, longWord + "*", longWord + "a",
	}
	comparators = []string{"default", "case", "octet", "number", "datetime"}
	linkages    = []repo.Linkage{repo.Left, repo.Left, repo.Right, repo.Scope, repo.Type}
)

func (g generator) text() repo.Text {
	switch g.IntN(8) {
	case 0:
		return repo.Text{}
	case 1:
		return repo.NewText(pick(g, "reed", "1"))
	case 2:
		return repo.NewText(fmt.Sprint(g.IntN(400) - 100))
	case 3:
		return repo.NewText(fmt.Sprintf("n%d %s", g.IntN(200), pick(g, "bed", "reed", "")))
	}
	return repo.NewText(pick(g, oddStrings...))
}

// id returns an existing primitive, and often one of a few, which become hubs.
func (g generator) id() repo.ID {
	return repo.ID(1 + g.IntN(min(len(g.log), pick(g, 1, 4, 40, math.MaxInt, math.MaxInt))))
}

func (g generator) timestamp() repo.Timestamp {
	return repo.Timestamp(g.IntN(3)<<16 | g.IntN(pick(g, 3, 1500)))
}

func (g generator) primitive() repo.Primitive {
	p := repo.Primitive{Name: g.text(), Value: g.text(), Live: !g.oneIn(10), Archival: !g.oneIn(4)}
	if g.oneIn(3) {
		p.Timestamp = g.timestamp()
		p.Dated = true
	}
	for l := range p.Links {
		if len(g.log) > 0 && g.IntN(6) >= l+1 {
			p.Links[l] = g.id()
		}
	}
	// The hubs stay newest, or few joins would match.
	if len(g.log) > 10 && g.oneIn(5) {
		p.Previous = max(g.id(), 5)
		for g.next[p.Previous] != 0 {
			p.Previous = g.next[p.Previous]
		}
	}
	return p
}

func quote(texts []repo.Text) string {
	items := make([]string, len(texts))
	for i, t := range texts {
		items[i] = "null"
		if t.Valid {
			items[i] = string(text.AppendQuote(nil, t.String))
		}
	}
	return list(items)
}

func (g generator) selection(depth int) *selection {
	s := &selection{most: math.MaxInt, pageSize: pick(g, 1, 2, 10, 70, 600)}
	if g.oneIn(2) {
		name := pick(g, comparators...)
		s.comparator, _ = collate.Named(name)
		s.settings = append(s.settings, fmt.Sprintf("comparator=%q", name))
	}
	s.conditions = []condition{g.liveness(), g.generations()}
	for range pick(g, 0, 1, 1, 1, 2, 3) {
		s.conditions = append(s.conditions, g.condition(s, depth, false))
	}
	if g.oneIn(8) {
		s.byGUID = true
		s.conditions = append(s.conditions, g.naming("guid", pick(g, "=", "~="), func(p *repo.Primitive) repo.ID { return p.ID }))
	}
	if g.IntN(3) > depth {
		g.sort(s)
	}
	return s
}

func (g generator) liveness() condition {
	word := pick(g, "", "", "", "", "live=dontcare", "live=dontcare", "live=false")
	return condition{word, func(p *repo.Primitive) bool { return word == "live=dontcare" || p.Live == (word == "") }}
}

func (g generator) generations() condition {
	operator, n := pick(g, "=", ">=", ">=", "<="), pick(g, 0, 0, 1)
	switch g.IntN(6) {
	case 0, 1:
		return condition{fmt.Sprint("newest", operator, n), func(p *repo.Primitive) bool { return satisfied(operator, g.newerVersions(p.ID)-n) }}
	case 2:
		return condition{fmt.Sprint("oldest", operator, n), func(p *repo.Primitive) bool { return satisfied(operator, int(p.Generation)-n) }}
	}
	return condition{"", func(p *repo.Primitive) bool { return g.next[p.ID] == 0 }}
}

func (g generator) condition(s *selection, depth int, inBranch bool) condition {
	switch kind := g.IntN(14); {
	case kind < 3:
		return g.strings(s, "value", pick(g, "=", "=", "!=", "<", "<=", ">", ">="), g.texts()...)
	case kind == 3:
		low := g.text()
		high := pick(g, g.text(), repo.NewText(low.String+pick(g, "5", "z", " z")))
		a, b := g.strings(s, "value", pick(g, ">", ">="), low), g.strings(s, "value", pick(g, "<", "<="), high)
		return condition{a.text + " " + b.text, func(p *repo.Primitive) bool { return a.holds(p) && b.holds(p) }}
	case kind == 4:
		return g.strings(s, "name", pick(g, "=", "=", "!="), g.texts()...)
	case kind == 5 && s.comparator != collate.Case && s.comparator != collate.Number:
		return g.matching(s)
	case kind == 6:
		operator, t := pick(g, "=", "!=", "<", "<=", ">", ">="), pick(g, g.timestamp(), g.get(g.id()).Timestamp)
		return condition{fmt.Sprint("timestamp", operator, t), func(p *repo.Primitive) bool { return satisfied(operator, cmp.Compare(p.Timestamp, t)) }}
	case kind == 7:
		operator, count := pick(g, "<", ">"), g.IntN(len(g.log)+1)
		return condition{fmt.Sprintf(`dateline%s"123456.%x"`, operator, count), func(p *repo.Primitive) bool { return int(p.ID) > count == (operator == ">") }}
	case kind == 8 && depth < 2:
		a, b, c := g.condition(s, depth+1, true), g.condition(s, depth+1, true), g.condition(s, depth+1, true)
		if g.oneIn(2) {
			return condition{fmt.Sprintf("{{%s} | {%s}}", a.text, b.text), func(p *repo.Primitive) bool { return a.holds(p) || b.holds(p) }}
		}
		return condition{fmt.Sprintf("{{%s %s} | {%s}}", a.text, b.text, c.text), func(p *repo.Primitive) bool { return a.holds(p) && b.holds(p) || c.holds(p) }}
	case kind > 9 && depth < 2:
		return g.join(s, depth, inBranch)
	}
	l := pick(g, linkages...)
	return g.naming(l.String(), pick(g, "=", "=", "~=", "!="), func(p *repo.Primitive) repo.ID { return p.Links[l] })
}

func (g generator) texts() []repo.Text {
	texts := make([]repo.Text, pick(g, 1, 1, 1, 2, 5))
	for i := range texts {
		texts[i] = g.text()
	}
	return texts
}

func (g generator) strings(s *selection, field, operator string, operands ...repo.Text) condition {
	return condition{field + operator + quote(operands), func(p *repo.Primitive) bool {
		t, comparator := p.Value, s.comparator
		if field == "name" {
			t, comparator = p.Name, collate.Default
		}
		if operator != "=" {
			return !slices.ContainsFunc(operands, func(o repo.Text) bool { return !satisfied(operator, compareNullLast(t, o, compareBy(comparator))) })
		}
		return slices.ContainsFunc(operands, func(o repo.Text) bool {
			switch {
			case !t.Valid || !o.Valid:
				return t == o
			case comparator != collate.Default || s.byGUID:
				return comparator.Equal(t.String, o.String)
			case field == "name":
				return collate.Case.Equal(t.String, o.String)
			}
			return collate.SameValue(t.String, o.String)
		})
	}}
}

func (g generator) matching(s *selection) condition {
	var operands []repo.Text
	var prepared []*collate.Pattern
	for range pick(g, 1, 1, 2) {
		pattern := pick(g, patterns...)
		operands = append(operands, repo.NewText(pattern))
		prepared = append(prepared, s.comparator.Pattern(pattern))
	}
	return condition{"value~=" + quote(operands), func(p *repo.Primitive) bool {
		return p.Value.Valid && slices.ContainsFunc(prepared, func(pt *collate.Pattern) bool { return pt.Matches(p.Value.String) })
	}}
}

func (g generator) naming(field, operator string, of func(*repo.Primitive) repo.ID) condition {
	identity := func(id repo.ID) repo.ID {
		if operator == "~=" && id != 0 {
			return g.get(id).Origin
		}
		return id
	}
	var guids []string
	named := map[repo.ID]bool{}
	for range pick(g, 1, 1, 3, 100) {
		id := g.id()
		guids = append(guids, g.get(id).GUID.String())
		named[identity(id)] = true
	}
	if field != "guid" && g.oneIn(8) {
		guids = append(guids, "null")
		named[0] = true
	}
	return condition{field + operator + list(guids), func(p *repo.Primitive) bool { return named[identity(of(p))] != (operator == "!=") }}
}

// bound sometimes gives s a start and limits on its count.
func (g generator) bound(s *selection) {
	s.start = pick(g, 0, 0, 0, 0, 0, 0, 1, 40)
	s.settings = append(s.settings, fmt.Sprintf("start=%d pagesize=%d", s.start, s.pageSize))
	s.least = s.start + 1
	switch g.IntN(12) {
	case 0, 1:
		s.least = 0
		s.settings = append(s.settings, "optional")
	case 2:
		s.least = 0
		s.most = 0
		s.settings = append(s.settings, "count=0")
	case 3:
		s.least = 2
		s.settings = append(s.settings, "count>1")
	case 4:
		s.most = 49
		s.settings = append(s.settings, "count<50")
	}
}

func (g generator) join(s *selection, depth int, inBranch bool) condition {
	sub := g.selection(depth + 1)
	sub.linkage = pick(g, linkages...)
	sub.target = g.oneIn(2)
	sub.pageSize = min(sub.pageSize, 3)
	g.bound(sub)
	sub.settings = append(sub.settings, "result=(count "+sub.rowPattern()+")")
	format := "(<-%s %s)"
	if sub.target {
		format = "%s->(%s)"
	}
	s.subs = append(s.subs, sub)
	if inBranch {
		s.hasBranchedSubs = true
	}
	return condition{fmt.Sprintf(format, sub.linkage, sub.clauses()), func(p *repo.Primitive) bool { return sub.accepts(g.set(sub, p)) }}
}

func (g generator) sort(s *selection) {
	var keys, names []string
	for range pick(g, 1, 1, 2) {
		name := pick(g, "default", pick(g, comparators...))
		o := g.ordering(name)
		if g.oneIn(2) {
			o.text = "-" + o.text
			o.sign = -1
		}
		s.order = append(s.order, o)
		keys = append(keys, o.text)
		names = append(names, fmt.Sprintf("%q", name))
	}
	s.settings = append(s.settings, "sort="+list(keys), "sort-comparator="+list(names))
}

func (g generator) ordering(comparatorName string) ordering {
	comparator, _ := collate.Named(comparatorName)
	collated := func(t repo.Text) repo.Text {
		return repo.Text{String: string(comparator.AppendKey(nil, t.String)), Valid: t.Valid}
	}
	number := func(n uint64, valid bool) repo.Text { return repo.Text{String: fmt.Sprintf("%020d", n), Valid: valid} }
	value := ordering{"value", func(p *repo.Primitive) repo.Text { return collated(p.Value) }, 1}
	return pick(g, value, value, value,
		ordering{"name", func(p *repo.Primitive) repo.Text { return collated(p.Name) }, 1},
		ordering{"guid", func(p *repo.Primitive) repo.Text { return number(uint64(p.ID), true) }, 1},
		ordering{"timestamp", func(p *repo.Primitive) repo.Text { return number(uint64(p.Timestamp), true) }, 1},
		ordering{"right", func(p *repo.Primitive) repo.Text {
			return number(uint64(p.Links[repo.Right]), p.Links[repo.Right] != 0)
		}, 1},
	)
}
