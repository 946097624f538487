package template

import (
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/term"
)

// A search asks for the primitives in a range that may pass some tests. An index gives up
// once it has found about limit of them.
type search struct {
	repo.Range
	limit int
}

func (s search) size() uint64 { return uint64(max(s.Last+1, s.First) - s.First) }

func (s search) contains(id repo.ID) bool { return s.First <= id && id <= s.Last }

// candidates are what a search finds: a superset of the matches in the search's range, or
// in a leading part of that range. The zero value means that the search found nothing of use.
type candidates struct {
	// ids are in the order of the search.
	ids []repo.ID
	// scan says that every ID in the covered part is a candidate. ids is then empty.
	scan bool
	// complete says that the whole range is covered. Otherwise, covered is the length of
	// the leading part that is.
	complete bool
	covered  uint64
	// canStop is set if ids are in the order of a sort instead. canStop[i] says that no
	// candidate after ids[i] can sort before any candidate up to it.
	canStop []bool
	plan    plan
}

func (c *candidates) count(s search) int {
	if c.scan {
		return int(min(c.covered, s.size()))
	}
	return len(c.ids)
}

func (c *candidates) at(s search, i int) repo.ID {
	switch {
	case !c.scan:
		return c.ids[i]
	case s.Descending:
		return s.Last - repo.ID(i)
	}
	return s.First + repo.ID(i)
}

func (s search) scan() candidates {
	return candidates{scan: true, covered: uint64(s.limit), complete: s.size() <= uint64(s.limit), plan: plan{source: "scan"}}
}

// sorted puts ids in the order of the search, each once.
func (s search) sorted(ids []repo.ID) []repo.ID {
	slices.Sort(ids)
	ids = slices.Compact(ids)
	if s.Descending {
		slices.Reverse(ids)
	}
	return ids
}

// fromIDs returns those of ids that lie in the range, as complete candidates. It reuses
// the slice.
func (s search) fromIDs(ids []repo.ID) candidates {
	return candidates{ids: s.sorted(slices.DeleteFunc(ids, func(id repo.ID) bool { return !s.contains(id) })), complete: true}
}

// intersect keeps only the ids that other has too. Both must be complete.
func (c *candidates) intersect(other candidates, s search) {
	rest := other.ids
	c.ids = slices.DeleteFunc(slices.Clone(c.ids), func(id repo.ID) bool {
		for len(rest) > 0 && rest[0] != id && rest[0] < id != s.Descending {
			rest = rest[1:]
		}
		return len(rest) == 0 || rest[0] != id
	})
	first := c.plan
	c.plan = plan{source: "intersection", parts: []plan{first, other.plan}}
}

// withAnyTerm returns the primitives that have any of the terms. If there are more than
// the limit, it returns those that come first.
func (r *Reader) withAnyTerm(s search, terms ...term.Term) candidates {
	found := candidates{complete: true}
	fullSize := s.size()
	// trim keeps the first ids, and narrows the range for the remaining terms.
	trim := func() {
		if len(terms) > 1 {
			found.ids = s.sorted(found.ids)
		}
		if len(found.ids) <= s.limit {
			return
		}
		found.ids = found.ids[:s.limit]
		found.complete = false
		if s.Descending {
			s.First = found.ids[s.limit-1]
		} else {
			s.Last = found.ids[s.limit-1]
		}
	}
	for _, t := range terms {
		before := len(found.ids)
		r.meter.Lookups++
		protocol.Check(r.log.Postings(t, s.Range, func(id repo.ID) bool {
			found.ids = append(found.ids, id)
			return len(found.ids)-before <= s.limit
		}))
		r.meter.Postings += int64(len(found.ids) - before)
		r.step()
		if len(found.ids)-before > s.limit || len(found.ids) > 2*s.limit {
			trim()
		}
	}
	trim()
	found.covered = min(s.size(), fullSize)
	return found
}

// inSpans returns the primitives that have a term in any of the spans. Several terms are
// not in the order of IDs, so if there are more than the limit, it returns no candidates.
func (r *Reader) inSpans(s search, spans ...term.Span) candidates {
	var ids []repo.ID
	for _, span := range spans {
		r.terms(span, false, repo.Range{First: s.First, Last: s.Last}, func(_ []byte, id repo.ID) bool {
			ids = append(ids, id)
			return len(ids) <= s.limit
		})
		if len(ids) > s.limit {
			return candidates{}
		}
	}
	return s.fromIDs(ids)
}

// terms is [repo.Reader.Terms] with metering.
func (r *Reader) terms(span term.Span, backward bool, within repo.Range, visit func([]byte, repo.ID) bool) {
	r.meter.Lookups++
	protocol.Check(r.log.Terms(span, backward, within, func(t []byte, id repo.ID) bool {
		r.meter.Postings++
		return visit(t, id)
	}))
	r.step()
}

// union combines the results of find(0) to find(count-1). If there are several, it returns
// no candidates unless all are complete and together within the limit.
func (s search) union(count int, find func(int) candidates) candidates {
	var ids []repo.ID
	var parts []plan
	for i := range count {
		part := find(i)
		if count == 1 {
			return part
		}
		ids = append(ids, part.ids...)
		parts = append(parts, part.plan)
		if !part.complete || len(ids) > s.limit {
			return candidates{}
		}
	}
	found := s.fromIDs(ids)
	found.plan = plan{source: "union", parts: parts}
	return found
}
