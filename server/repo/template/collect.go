package template

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A search starts with a limit of initialLimit candidates. Each further round multiplies
// the limit by limitGrowth.
const (
	initialLimit = 64
	limitGrowth  = 8
)

// A matchSet holds as much as was needed of a template's matches for one parent.
type matchSet struct {
	node     *node
	parent   repo.ID
	computed needs
	// matches counts the matches that were found from the cursor on. rows holds those
	// that are on the page.
	matches int64
	rows    []repo.ID
	// last is the primitive after which the next page starts, or zero on the last page.
	last repo.ID
	// truncatedBy is the soft limit that ended the search early, if one did.
	truncatedBy error

	plan  plan
	tried int64 // the number of candidates that were read
}

// earlierMatches returns the number of matches on earlier pages.
func (n *node) earlierMatches() int64 {
	if n.cursor == nil {
		return 0
	}
	return n.cursor.earlierMatches
}

// minRemaining returns how many matches n must have from its cursor on.
func (n *node) minRemaining() int64 {
	if n.minStated {
		return n.minCount - n.earlierMatches()
	}
	return n.minCount
}

// succeeds reports whether the template allows this number of matches. A truncated set
// may have fewer than the minimum.
func (s *matchSet) succeeds() bool {
	return (s.matches >= s.node.minRemaining() || s.truncatedBy != nil) && s.node.earlierMatches()+s.matches <= s.node.maxCount
}

// An evalState is what one reader caches about one template.
type evalState struct {
	reader  *Reader
	idRange repo.Range // what the template's datelines and cursor allow
	// cursorKey is the sort key of the primitive that the previous page ended with.
	cursorKey []byte
	lastSet   *matchSet // the latest result of collect
	scratch   matchSet  // for countAllowed

	// targetMatches says, for each target that has been tested, whether it satisfies the template.
	targetMatches map[repo.ID]bool
	// referrers holds the candidates that point to a parent, for parents that have few.
	referrers map[repo.ID][]repo.ID
	// ownCandidates are the candidates by the template's own tests, whatever the parent.
	// They were searched for with the limit ownLimit.
	ownCandidates candidates
	ownLimit      int
	// joined says that a join has found all candidates. members[i] then points to
	// parents[i], and both slices are sorted by parent.
	joined           bool
	members, parents []repo.ID
}

// A joinPair is a candidate of a subtemplate and the parent that it points to.
type joinPair struct{ parent, member repo.ID }

// cacheJoin keeps what a join has found, which saves a look-up for each parent.
func (st *evalState) cacheJoin(all []joinPair) {
	slices.SortFunc(all, func(a, b joinPair) int {
		if st.idRange.Descending {
			a.member, b.member = b.member, a.member
		}
		return cmp.Or(cmp.Compare(a.parent, b.parent), cmp.Compare(a.member, b.member))
	})
	st.joined = true
	st.members = make([]repo.ID, len(all))
	st.parents = make([]repo.ID, len(all))
	for i, pair := range all {
		st.members[i] = pair.member
		st.parents[i] = pair.parent
	}
}

// putBounded adds an entry to a cache. If the cache is full, it empties it first.
func putBounded[K comparable, V any](cache *map[K]V, k K, v V) {
	const maxEntries = 1 << 14
	if *cache == nil || len(*cache) == maxEntries {
		*cache = map[K]V{}
	}
	(*cache)[k] = v
}

// stateOf returns r's state for n, which it creates on first use.
func (r *Reader) stateOf(n *node) *evalState {
	if n.state != nil && n.state.reader == r {
		return n.state
	}
	st := &evalState{reader: r, idRange: r.rangeOf(n)}
	if at := n.cursor; at != nil && at.last != 0 && !n.inSerialOrder() {
		if repo.Clock(at.last) > r.view.Clock() {
			protocol.BadCursor.Fail("the cursor is from a later state of the repository, or from another repository")
		}
		r.withReaderAt(at.clock, func(past *Reader) { st.cursorKey = past.sortKey(nil, n, new(past.primitive(at.last))) })
	}
	n.state = st
	return st
}

// collect finds the matches of n for a parent. The parent is nil for the outermost template.
func (r *Reader) collect(n *node, parent *repo.Primitive, want needs) *matchSet {
	st := r.stateOf(n)
	if parent != nil && st.lastSet != nil && st.lastSet.parent == parent.ID && want&^st.lastSet.computed == 0 {
		return st.lastSet
	}
	st.lastSet = nil
	s := &matchSet{node: n, computed: want}
	r.fill(s, st, parent)
	st.lastSet = s
	return s
}

// countAllowed reports whether n has an allowed number of matches for a parent.
func (r *Reader) countAllowed(n *node, parent *repo.Primitive) bool {
	// Evaluating n never evaluates n again, so all calls can share one set.
	st := r.stateOf(n)
	st.scratch = matchSet{node: n}
	r.fill(&st.scratch, st, parent)
	return st.scratch.succeeds()
}

// fill computes a set. It is the planner's main loop, which plan.go explains: each round
// asks the indexes for more candidates, until reading them answers all that s needs.
func (r *Reader) fill(s *matchSet, st *evalState, parent *repo.Primitive) {
	if parent != nil {
		s.parent = parent.ID
	}
	n := s.node
	c := newCollector(r, st, s)
	for q := (search{st.idRange, initialLimit}); ; q.limit *= limitGrowth {
		found := r.candidates(n, st, parent, q)
		// Incomplete candidates are worth reading only if they can hold enough matches.
		mayBeEnough := c.enough <= int64(q.limit)
		switch {
		case found.complete:
		case c.sorted:
			// The first candidates by ID say nothing about the first rows of a sort.
			found = candidates{}
			if mayBeEnough {
				found = r.sortedCandidates(n, q)
			}
			if q.size() <= uint64(q.limit) && !found.complete {
				found = q.scan()
			}
		case !mayBeEnough && n != r.truncatable:
			continue
		}
		done := c.consume(&found, q)
		if done {
			return
		}
	}
}

// candidates returns the best candidates that the indexes have for n. For the outermost
// template it falls back to a scan, if that covers more of the log.
func (r *Reader) candidates(n *node, st *evalState, parent *repo.Primitive, q search) (found candidates) {
	switch {
	case parent == nil:
		found = r.bestCandidates(n, n.tests, q)
	case n.attachment == target:
		found = q.fromIDs([]repo.ID{parent.Links[n.linkage]})
		found.plan.source = "parent's link"
	default:
		found = r.referrers(n, st, parent.ID, q)
	}
	if !found.complete && (found.covered < uint64(q.limit) || q.size() <= uint64(q.limit)) && parent == nil {
		return q.scan()
	}
	return found
}

// referrers returns the candidates among the primitives that point to a parent. If those
// are many, it narrows them down by n's own tests.
func (r *Reader) referrers(n *node, st *evalState, parent repo.ID, q search) (found candidates) {
	const source = "links to parent"
	if st.joined {
		first, _ := slices.BinarySearch(st.parents, parent)
		end, _ := slices.BinarySearch(st.parents, parent+1)
		return candidates{ids: st.members[first:end], complete: true, plan: plan{source: source}}
	}
	if ids, known := st.referrers[parent]; known {
		return candidates{ids: ids, complete: true, plan: plan{source: source}}
	}
	found = r.linkedTo(q, n.linkage, []repo.ID{parent})
	found.plan.source = source
	if found.complete && len(found.ids) <= fewCandidates {
		// They are needed twice: to match the parent, and to print its result.
		putBounded(&st.referrers, parent, found.ids)
		return found
	}
	if !st.ownCandidates.complete && st.ownLimit < q.limit {
		st.ownCandidates = r.bestCandidates(n, n.tests, q)
		st.ownLimit = q.limit
	}
	switch {
	case st.ownCandidates.complete && found.complete:
		found.intersect(st.ownCandidates, q)
	case st.ownCandidates.complete && len(st.ownCandidates.ids) <= q.limit:
		return st.ownCandidates
	}
	return found
}

// nextCursor returns the cursor of the page after s.
func (r *Reader) nextCursor(s *matchSet) string {
	if s.last == 0 {
		return endCursor
	}
	n := s.node
	clock := r.view.Clock()
	next := cursor{maxID: repo.ID(clock), last: s.last, clock: clock, signature: n.signature()}
	next.earlierMatches = n.earlierMatches() + min(s.matches, n.start+max(n.pageSize, 1))
	if n.cursor != nil {
		next.maxID = n.cursor.maxID
	}
	return next.String()
}
