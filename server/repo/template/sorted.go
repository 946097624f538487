package template

import (
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// An indexRange is one part of a walk through an index: some terms, and the IDs to visit
// under each.
type indexRange struct {
	span   term.Span
	within repo.Range
}

// sortedCandidates returns the first candidates in the order of n's sort, by walking the
// index of the first sort key. It returns none if no index has that order.
//
// The index gives the order only roughly: long strings share a term, and later sort keys
// may reorder the IDs under one term. The collector therefore sorts what it reads, and
// stops only at a candidate that canStop marks. That is the last ID of any term, and every
// ID of an exact term if ties go by ID.
func (r *Reader) sortedCandidates(n *node, s search) (found candidates) {
	first := n.order[0]
	b, indexed := r.boundsOf(n, n.tests, first.pattern.keyword, first.comparator)
	if !indexed || b.nonNumbers && first.descending {
		return found
	}
	tiesByID := len(n.order) == 1 || n.order[1].pattern.keyword == kwGUID
	s.Descending = first.descending
	if tiesByID {
		s.Descending = len(n.order) > 1 && n.order[1].descending
	}
	var current term.Term
	inFinalOrder := false // of the IDs under current
	for _, part := range r.indexRanges(n, b, s.Range, tiesByID) {
		r.terms(part.span, first.descending, part.within, func(t []byte, id repo.ID) bool {
			if len(found.ids) == 0 || string(t) != string(current) {
				if len(found.ids) > 0 {
					found.canStop[len(found.ids)-1] = true
				}
				current = term.Term(t)
				inFinalOrder = tiesByID && current.Exact()
			}
			found.ids = append(found.ids, id)
			found.canStop = append(found.canStop, inFinalOrder)
			return len(found.ids) <= s.limit
		})
		if len(found.ids) > s.limit {
			break
		}
	}
	exhausted := len(found.ids) <= s.limit
	if exhausted && len(found.ids) > 0 {
		found.canStop[len(found.ids)-1] = true
	}
	found.complete = exhausted && !b.nonNumbers
	found.plan.source = first.pattern.token.Keyword() + " order"
	return found
}

// indexRanges returns, in order, the parts of the walk through b that start at n's cursor.
// Null is greatest, so its term comes last in an ascending walk and first in a descending one.
func (r *Reader) indexRanges(n *node, b bounds, within repo.Range, tiesByID bool) (ranges []indexRange) {
	descending := n.order[0].descending
	values := b.span
	visitNulls := b.null != "" && !b.nonNumbers
	if n.cursor != nil && n.cursor.last != 0 {
		last := r.primitive(n.cursor.last)
		cursorTerm, inIndex := b.termOf(&last)
		switch {
		case !inIndex && descending:
			cursorTerm = b.null
		case !inIndex:
			cursorTerm = b.null
			values = term.Span{}
		case descending:
			values.To = min(values.To, cursorTerm)
		default:
			values.From = max(values.From, cursorTerm.After())
		}
		// The walk resumes in the cursor's own term, which may have IDs left.
		if inIndex || visitNulls {
			resumed := indexRange{cursorTerm.Only(), within}
			switch {
			case !tiesByID || !cursorTerm.Exact():
			case within.Descending:
				resumed.within.Last = min(within.Last, last.ID-1)
			default:
				resumed.within.First = max(within.First, last.ID+1)
			}
			ranges = append(ranges, resumed)
		}
		visitNulls = visitNulls && inIndex && !descending
	}
	if visitNulls && descending {
		ranges = append(ranges, indexRange{b.null.Only(), within})
	}
	ranges = append(ranges, indexRange{values, within})
	if visitNulls && !descending {
		ranges = append(ranges, indexRange{b.null.Only(), within})
	}
	return ranges
}
