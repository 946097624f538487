package template

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A search starts with firstLimit candidates, and grows by a factor.
const (
	initialLimit = 64
	limitGrowth  = 8
)

// A matchSet is as much as was needed of a template's matches for one parent.
type matchSet struct {
	node     *node
	parent   repo.ID
	computed needs
	// matches counts those that were found from the cursor on, and rows holds those
	// of the page.
	matches int64
	rows    []repo.ID
	// last is where the next page starts after, or zero if there is none.
	last        repo.ID
	truncatedBy error

	plan  plan
	tried int64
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

func (s *matchSet) succeeds() bool {
	return (s.matches >= s.node.minRemaining() || s.truncatedBy != nil) && s.node.earlierMatches()+s.matches <= s.node.maxCount
}

// A evalState is what one reader remembers of a template.
type evalState struct {
	reader  *Reader
	idRange repo.Range
	// cursorKey is the sort key that the cursor stands at.
	cursorKey []byte
	lastSet   *matchSet
	scratch   matchSet

	// targetMatches says which targets match, and referrers who points to some parents.
	targetMatches map[repo.ID]bool
	referrers     map[repo.ID][]repo.ID
	// ownCandidates holds the candidates whatever the parent, as searched with a limit.
	ownCandidates candidates
	ownLimit      int
	// If a join has found all candidates, members has them, in the order of their parents.
	joined           bool
	members, parents []repo.ID
}

type joinPair struct{ parent, member repo.ID }

// cacheJoin spares a look-up for each parent that the join leads to.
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
	for i, r := range all {
		st.members[i] = r.member
		st.parents[i] = r.parent
	}
}

// putBounded adds to a cache, which it empties when that is full.
func putBounded[K comparable, V any](cache *map[K]V, k K, v V) {
	const maxRemembered = 1 << 14
	if *cache == nil || len(*cache) == maxRemembered {
		*cache = map[K]V{}
	}
	(*cache)[k] = v
}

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

// collect finds the set of n for a parent, which is nil for the outermost.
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

// countAllowed reports whether the set of n for a parent has a size that n allows.
func (r *Reader) countAllowed(n *node, parent *repo.Primitive) bool {
	// Nothing inside n asks this of n, so one set serves every time.
	st := r.stateOf(n)
	st.scratch = matchSet{node: n}
	r.fill(&st.scratch, st, parent)
	return st.scratch.succeeds()
}

func (r *Reader) fill(s *matchSet, st *evalState, parent *repo.Primitive) {
	if parent != nil {
		s.parent = parent.ID
	}
	n, c := s.node, newCollector(r, st, s)
	for q := (search{st.idRange, initialLimit}); ; q.limit *= limitGrowth {
		found := r.candidates(n, st, parent, q)
		// What comes first is worth reading only if it can be enough.
		if hopeful := c.enough <= int64(q.limit); !found.complete && c.sorted {
			found = (candidates{})
			if hopeful {
				found = r.sortedCandidates(n, q)
			}
			if q.size() <= uint64(q.limit) && !found.complete {
				found = q.scan()
			}
		} else if !found.complete && !hopeful && n != r.truncatable {
			continue
		}
		if c.consume(&found, q) {
			return
		}
	}
}

// candidates returns the best that the indexes, or else the log, have for n.
func (r *Reader) candidates(n *node, st *evalState, parent *repo.Primitive, q search) (found candidates) {
	switch {
	case parent == nil:
		found = r.bestCandidates(n, n.tests, q, found)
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

// referrers returns the candidates among those that point to a parent.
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
		// They are asked for once to match the parent, and again to print it.
		putBounded(&st.referrers, parent, found.ids)
		return found
	}
	if !st.ownCandidates.complete && st.ownLimit < q.limit {
		st.ownCandidates = r.bestCandidates(n, n.tests, q, candidates{})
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

// A collector reads candidates into a set.
type collector struct {
	*Reader
	set       *matchSet
	cursorKey []byte
	// keep is how many matches come before the end of the page, and enough is how
	// many answer every question about the set.
	keep, enough int64
	sorted       bool
	sortRows     []sortRow
	keyBytes     int // the memory of the keys in ranked, and beyond its length
}

type sortRow struct {
	key []byte
	id  repo.ID
}

func newCollector(r *Reader, st *evalState, s *matchSet) collector {
	n, c := s.node, collector{Reader: r, set: s, cursorKey: st.cursorKey}
	switch {
	case s.computed&needCursor != 0:
		// Even a page of none moves on, so that paging ends.
		c.keep = n.start + max(n.pageSize, 1)
		c.enough = c.keep + 1
	case s.computed&needPage != 0:
		c.keep = n.start + n.pageSize
	case s.computed&needFirst != 0:
		c.keep = n.start + min(n.pageSize, 1)
	}
	c.enough = max(c.enough, c.keep, n.minRemaining())
	if n.maxCount != unlimited {
		c.enough = max(c.enough, n.maxCount-n.earlierMatches()+1)
	}
	if s.computed&needCount != 0 {
		c.enough = max(c.enough, n.countLimit)
	}
	c.sorted = !n.inSerialOrder() && (c.keep > 0 || n.cursor != nil)
	return c
}

// consume reports whether the candidates settle the set.
func (c *collector) consume(found *candidates, q search) (done bool) {
	s, n := c.set, c.set.node
	s.matches = 0
	s.rows = s.rows[:0]
	s.last = 0
	s.plan = found.plan
	c.sortRows = c.sortRows[:0]
	done = c.enough <= 0
	p := c.acquirePrimitive()
	for i, count := 0, found.count(q); i < count && !done; i++ {
		id := found.at(q, i)
		c.get(id, p)
		s.tried++
		if (s.parent == 0 || n.attachment == target || p.Links[n.linkage] == s.parent) && c.passes(n, n.tests, p) {
			c.add(p)
		}
		done = s.matches >= c.enough && (!c.sorted || found.canStop != nil && found.canStop[i])
		if c.softLimitErr != nil && n == c.truncatable && !done && s.matches >= n.start && c.keep > n.start {
			s.truncatedBy = c.softLimitErr
			done = true
			if s.matches < c.keep {
				s.last = id
			}
		}
	}
	c.releasePrimitive(p)
	done = done || found.complete
	if done {
		c.finish()
	}
	return done
}

func (c *collector) add(p *repo.Primitive) {
	s := c.set
	if !c.sorted {
		s.matches++
		if s.matches > s.node.start && s.matches <= c.keep {
			s.rows = append(s.rows, p.ID)
		}
		return
	}
	// The keys of rows that were dropped are used again.
	c.sortRows = slices.Grow(c.sortRows, 1)
	row := &c.sortRows[:len(c.sortRows)+1][len(c.sortRows)]
	had := cap(row.key)
	row.key = c.sortKey(row.key[:0], s.node, p)
	row.id = p.ID
	c.keyBytes += cap(row.key) - had
	if c.keyBytes > maxSortBytes {
		protocol.TooBig.Fail("the sort needs more than %d bytes; ask for a smaller page, and use a cursor rather than start", maxSortBytes)
	}
	if c.cursorKey != nil && bytes.Compare(row.key, c.cursorKey) <= 0 {
		return
	}
	s.matches++
	c.sortRows = c.sortRows[:len(c.sortRows)+1]
	if int64(len(c.sortRows)) >= 2*c.keep+initialLimit {
		c.sortAndTrim()
	}
}

// sortAndTrim sorts the rows, and drops those beyond the page.
func (c *collector) sortAndTrim() {
	slices.SortFunc(c.sortRows, func(a, b sortRow) int { return bytes.Compare(a.key, b.key) })
	c.sortRows = c.sortRows[:min(int64(len(c.sortRows)), c.keep)]
}

func (c *collector) finish() {
	s, n := c.set, c.set.node
	if c.sorted {
		c.sortAndTrim()
		for _, row := range c.sortRows[min(int64(len(c.sortRows)), n.start):] {
			s.rows = append(s.rows, row.id)
		}
	}
	if s.last == 0 && len(s.rows) > 0 && (s.matches > c.keep || s.truncatedBy != nil) {
		s.last = s.rows[len(s.rows)-1]
	}
	s.rows = s.rows[:min(int64(len(s.rows)), n.pageSize)]
}

// nextCursor returns the cursor of the page after s.
func (r *Reader) nextCursor(s *matchSet) string {
	if s.last == 0 {
		return endCursor
	}
	n, clock := s.node, r.view.Clock()
	next := cursor{maxID: repo.ID(clock), last: s.last, clock: clock, signature: n.signature()}
	next.earlierMatches = n.earlierMatches() + min(s.matches, n.start+max(n.pageSize, 1))
	if n.cursor != nil {
		next.maxID = n.cursor.maxID
	}
	return next.String()
}
