package template

import (
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// bounds are the terms of one kind that a field's ranges leave.
type bounds struct {
	kind term.Kind
	span term.Span
	// nonNumbers says that values other than numbers may pass too, which follow all
	// those of the kind Number but are not in it.
	nonNumbers bool
	// null is the term of a null field, if that passes.
	null term.Term
}

// spans returns spans that hold whatever passes, in ascending order.
func (b bounds) spans() []term.Span {
	spans := []term.Span{b.span}
	if b.nonNumbers {
		spans = append(spans, term.Folded.All())
	}
	if b.null != "" {
		spans = append(spans, b.null.Only())
	}
	return spans
}

var valueKinds = map[collate.Comparator]term.Kind{
	collate.Default: term.Value, collate.Case: term.Folded, collate.Datetime: term.Folded, collate.Number: term.Number,
}

// boundsOf returns the bounds that tests set in the index that has a field in a
// comparator's order, if there is one.
func (r *Reader) boundsOf(n *node, tests []*clause, field keyword, comparator collate.Comparator) (b bounds, indexed bool) {
	switch {
	case field == kwTimestamp:
		b.kind = term.Time
	case field == kwName && comparator == collate.Default:
		b.kind = term.Name
		b.null = term.Name.Null()
	case field == kwValue && comparator != collate.Octet:
		b.kind = valueKinds[comparator]
		b.null = term.Value.Null()
		b.nonNumbers = comparator == collate.Number
	default:
		return b, false
	}
	b.span = b.kind.All()
	for _, c := range tests {
		switch {
		case c.keyword != field:
		case field == kwTimestamp:
			b.narrow(c.op, term.Term(term.AppendTime(nil, uint64(c.number))))
		default:
			if !r.matchesText(n, c, repo.Text{}) {
				b.null = ""
			}
			if valueKinds[n.comparatorOf(c)] == valueKinds[comparator] && (c.op.isRange() || c.op == equal && len(c.texts) == 1) {
				b.narrowTo(c)
			}
		}
	}
	return b, true
}

func (b *bounds) narrowTo(c *clause) {
	for _, t := range c.texts {
		afterAllTerms := !t.Valid || b.kind == term.Number && !collate.IsNumber(t.String)
		if afterAllTerms && c.op&less == 0 {
			b.span.From = b.span.To
			b.nonNumbers = b.nonNumbers && t.Valid
		} else if !afterAllTerms {
			b.narrow(c.op, b.kind.Text(t.String))
			b.nonNumbers = b.nonNumbers && c.op&greater != 0
		}
	}
}

func (b *bounds) narrow(op operator, t term.Term) {
	from, to := t, t.After()
	if op&equal == 0 && t.Exact() {
		from, to = to, from
	}
	if op&less == 0 {
		b.span.From = max(b.span.From, from)
	}
	if op&greater == 0 {
		b.span.To = min(b.span.To, to)
	}
}

// commonPrefix returns what a lower and an upper bound on the value both start
// with. Bytewise, so does all that lies between them.
func commonPrefix(tests []*clause) string {
	var low, high string
	for _, c := range tests {
		if c.keyword == kwValue && c.op.isRange() && c.op&less == 0 {
			low = c.texts[0].String
		} else if c.keyword == kwValue && c.op.isRange() {
			high = c.texts[0].String
		}
	}
	size := 0
	for size < min(len(low), len(high)) && low[size] == high[size] {
		size++
	}
	return low[:size]
}

// termOf returns the term by which the index of b sorts p, unless p is null or
// otherwise follows all of that index.
func (b bounds) termOf(p *repo.Primitive) (_ term.Term, within bool) {
	t := p.Value
	if b.kind == term.Name {
		t = p.Name
	}
	switch {
	case b.kind == term.Time:
		return term.Term(term.AppendTime(nil, uint64(p.Timestamp))), true
	case !t.Valid || b.kind == term.Number && !collate.IsNumber(t.String):
		return "", false
	}
	return b.kind.Text(t.String), true
}

// A indexRange is a part of a walk through an index.
type indexRange struct {
	span   term.Span
	within repo.Range
}

// sortedCandidates returns the first candidates in the order of n's sort, if an index has it.
func (r *Reader) sortedCandidates(n *node, s search) (found candidates) {
	first := n.order[0]
	b, indexed := r.boundsOf(n, n.tests, first.pattern.keyword, first.comparator)
	if !indexed || b.nonNumbers && first.descending {
		return found
	}
	// Equal keys are in the order of their IDs, unless other keys decide.
	byID := len(n.order) == 1 || n.order[1].pattern.keyword == kwGUID
	s.Descending = first.descending
	if byID {
		s.Descending = len(n.order) > 1 && n.order[1].descending
	}
	var last term.Term
	exact := false
	for _, l := range r.indexRanges(n, b, s.Range, byID) {
		r.terms(l.span, first.descending, l.within, func(t []byte, id repo.ID) bool {
			if len(found.ids) == 0 || string(t) != string(last) {
				last = term.Term(t)
				if len(found.ids) > 0 {
					found.canStop[len(found.ids)-1] = true
				}
				exact = byID && last.Exact()
			}
			found.ids = append(found.ids, id)
			found.canStop = append(found.canStop, exact)
			return len(found.ids) <= s.limit
		})
		if len(found.ids) > s.limit {
			break
		}
	}
	if 0 < len(found.ids) && len(found.ids) <= s.limit {
		found.canStop[len(found.ids)-1] = true
	}
	found.complete = len(found.ids) <= s.limit && !b.nonNumbers
	found.plan.source = first.pattern.token.Keyword() + " order"
	return found
}

// indexRanges returns the walk through the bounds of n's first key from its cursor on.
func (r *Reader) indexRanges(n *node, b bounds, within repo.Range, byID bool) (ranges []indexRange) {
	descending := n.order[0].descending
	values, nulls := b.span, b.null != "" && !b.nonNumbers
	if n.cursor != nil && n.cursor.last != 0 {
		last := r.primitive(n.cursor.last)
		at, inIndex := b.termOf(&last)
		switch {
		case !inIndex && descending:
			at = b.null
		case !inIndex:
			at, values = b.null, term.Span{}
		case descending:
			values.To = min(values.To, at)
		default:
			values.From = max(values.From, at.After())
		}
		// The cursor's own term comes first, and what is left of the others after it.
		if inIndex || nulls {
			own := indexRange{at.Only(), within}
			if byID && at.Exact() && within.Descending {
				own.within.Last = min(within.Last, last.ID-1)
			} else if byID && at.Exact() {
				own.within.First = max(within.First, last.ID+1)
			}
			ranges = append(ranges, own)
		}
		nulls = nulls && inIndex && !descending
	}
	if nulls && descending {
		ranges = append(ranges, indexRange{b.null.Only(), within})
	}
	ranges = append(ranges, indexRange{values, within})
	if nulls && !descending {
		ranges = append(ranges, indexRange{b.null.Only(), within})
	}
	return ranges
}
