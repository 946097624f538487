package template

import (
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// bounds describe the part of one index that a field's range clauses allow.
type bounds struct {
	kind term.Kind
	span term.Span
	// nonNumbers says that values other than numbers may pass too. The number comparator
	// sorts them after all numbers, but the Number index does not hold them.
	nonNumbers bool
	// null is the term of a null field, or empty if null does not pass.
	null term.Term
}

// spans returns spans of terms that cover every value that passes, in ascending order.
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

// valueKinds gives the index that holds values in each comparator's order. Octet has none.
var valueKinds = map[collate.Comparator]term.Kind{
	collate.Default: term.Value, collate.Case: term.Folded, collate.Datetime: term.Folded, collate.Number: term.Number,
}

// boundsOf returns the bounds that tests set on a field, in the index that holds the field
// in a comparator's order. It reports false if there is no such index.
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
			sameOrder := valueKinds[n.comparatorOf(c)] == valueKinds[comparator]
			if sameOrder && (c.op.isRange() || c.op == equal && len(c.texts) == 1) {
				b.narrowTo(c)
			}
		}
	}
	return b, true
}

// narrowTo narrows b by each operand of a clause about strings.
func (b *bounds) narrowTo(c *clause) {
	for _, t := range c.texts {
		afterAllTerms := !t.Valid || b.kind == term.Number && !collate.IsNumber(t.String)
		switch {
		case !afterAllTerms:
			b.narrow(c.op, b.kind.Text(t.String))
			b.nonNumbers = b.nonNumbers && c.op&greater != 0
		case c.op&less == 0:
			// The operand is a lower bound above the whole index, so no term passes.
			b.span.From = b.span.To
			b.nonNumbers = b.nonNumbers && t.Valid
		}
	}
}

// narrow restricts the span to the terms that may satisfy op against t. A strict bound
// excludes t itself only if t is exact, since otherwise other strings share the term.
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

// commonPrefix returns the prefix that the lower and the upper bound on the value share.
// In byte order, every value between the bounds has that prefix too.
func commonPrefix(tests []*clause) string {
	var low, high string
	for _, c := range tests {
		if c.keyword != kwValue || !c.op.isRange() {
			continue
		}
		if c.op&less == 0 {
			low = c.texts[0].String
		} else {
			high = c.texts[0].String
		}
	}
	size := 0
	for size < min(len(low), len(high)) && low[size] == high[size] {
		size++
	}
	return low[:size]
}

// termOf returns p's term in the index of b. It reports false if p sorts after the whole
// index, because its field is null or, for the Number index, not a number.
func (b bounds) termOf(p *repo.Primitive) (_ term.Term, inIndex bool) {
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
