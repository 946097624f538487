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
	firstLimit = 64
	growth     = 8
)

// A set is as much as was needed of a template's matches for one parent.
type set struct {
	node   *node
	parent repo.ID
	known  needs
	// matches counts those that were found from the cursor on, and rows holds those
	// of the page.
	matches int64
	rows    []repo.ID
	// last is where the next page starts after, or zero if there is none.
	last     repo.ID
	cutShort error

	plan  plan
	tried int64
}

// passed returns the number of matches on earlier pages.
func (n *node) passed() int64 {
	if n.cursor == nil {
		return 0
	}
	return n.cursor.passed
}

// leastHere returns how many matches n must have from its cursor on.
func (n *node) leastHere() int64 {
	if n.leastStated {
		return n.least - n.passed()
	}
	return n.least
}

func (s *set) succeeds() bool {
	return (s.matches >= s.node.leastHere() || s.cutShort != nil) && s.node.passed()+s.matches <= s.node.most
}

// A state is what one reader remembers of a template.
type state struct {
	reader *Reader
	within repo.Range
	// after is the sort key that the cursor stands at.
	after []byte
	last  *set
	trial set

	// verdicts says which targets match, and referrers who points to some parents.
	verdicts  map[repo.ID]bool
	referrers map[repo.ID][]repo.ID
	// anywhere holds the candidates whatever the parent, as searched with a limit.
	anywhere candidates
	limit    int
	// If a join has found all candidates, members has them, in the order of their parents.
	joined           bool
	members, parents []repo.ID
}

type referral struct{ parent, member repo.ID }

// noteJoin spares a look-up for each parent that the join leads to.
func (st *state) noteJoin(all []referral) {
	slices.SortFunc(all, func(a, b referral) int {
		if st.within.Descending {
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

// remember adds to a cache, which it empties when that is full.
func remember[K comparable, V any](cache *map[K]V, k K, v V) {
	const maxRemembered = 1 << 14
	if *cache == nil || len(*cache) == maxRemembered {
		*cache = map[K]V{}
	}
	(*cache)[k] = v
}

func (r *Reader) stateOf(n *node) *state {
	if n.state != nil && n.state.reader == r {
		return n.state
	}
	st := &state{reader: r, within: r.rangeOf(n)}
	if at := n.cursor; at != nil && at.last != 0 && !n.inSerialOrder() {
		if repo.Clock(at.last) > r.view.Clock() {
			protocol.BadCursor.Fail("the cursor is from a later state of the repository, or from another repository")
		}
		r.at(at.clock, func(past *Reader) { st.after = past.sortKey(nil, n, new(past.primitive(at.last))) })
	}
	n.state = st
	return st
}

// collect finds the set of n for a parent, which is nil for the outermost.
func (r *Reader) collect(n *node, parent *repo.Primitive, want needs) *set {
	st := r.stateOf(n)
	if parent != nil && st.last != nil && st.last.parent == parent.ID && want&^st.last.known == 0 {
		return st.last
	}
	st.last = nil
	s := &set{node: n, known: want}
	r.fill(s, st, parent)
	st.last = s
	return s
}

// admits reports whether the set of n for a parent has a size that n allows.
func (r *Reader) admits(n *node, parent *repo.Primitive) bool {
	// Nothing inside n asks this of n, so one set serves every time.
	st := r.stateOf(n)
	st.trial = set{node: n}
	r.fill(&st.trial, st, parent)
	return st.trial.succeeds()
}

func (r *Reader) fill(s *set, st *state, parent *repo.Primitive) {
	if parent != nil {
		s.parent = parent.ID
	}
	n, c := s.node, newCollector(r, st, s)
	for q := (search{st.within, firstLimit}); ; q.limit *= growth {
		found := r.candidates(n, st, parent, q)
		// What comes first is worth reading only if it can be enough.
		if hopeful := c.enough <= int64(q.limit); !found.complete && c.sorted {
			found = (candidates{})
			if hopeful {
				found = r.inOrder(n, q)
			}
			if q.size() <= uint64(q.limit) && !found.complete {
				found = q.scan()
			}
		} else if !found.complete && !hopeful && n != r.lenient {
			continue
		}
		if c.read(&found, q) {
			return
		}
	}
}

// candidates returns the best that the indexes, or else the log, have for n.
func (r *Reader) candidates(n *node, st *state, parent *repo.Primitive, q search) (found candidates) {
	switch {
	case parent == nil:
		found = r.narrowest(n, n.tests, q, found)
	case n.attachment == target:
		found = q.listed([]repo.ID{parent.Links[n.linkage]})
		found.plan.source = "parent's link"
	default:
		found = r.referrers(n, st, parent.ID, q)
	}
	if !found.complete && (found.reach < uint64(q.limit) || q.size() <= uint64(q.limit)) && parent == nil {
		return q.scan()
	}
	return found
}

// referrers returns the candidates among those that point to a parent.
func (r *Reader) referrers(n *node, st *state, parent repo.ID, q search) (found candidates) {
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
	if found.complete && len(found.ids) <= few {
		// They are asked for once to match the parent, and again to print it.
		remember(&st.referrers, parent, found.ids)
		return found
	}
	if !st.anywhere.complete && st.limit < q.limit {
		st.anywhere = r.narrowest(n, n.tests, q, candidates{})
		st.limit = q.limit
	}
	switch {
	case st.anywhere.complete && found.complete:
		found.intersect(st.anywhere, q)
	case st.anywhere.complete && len(st.anywhere.ids) <= q.limit:
		return st.anywhere
	}
	return found
}

// A collector reads candidates into a set.
type collector struct {
	*Reader
	set   *set
	after []byte
	// keep is how many matches come before the end of the page, and enough is how
	// many answer every question about the set.
	keep, enough int64
	sorted       bool
	ranked       []ranked
	keyBytes     int // the memory of the keys in ranked, and beyond its length
}

type ranked struct {
	key []byte
	id  repo.ID
}

func newCollector(r *Reader, st *state, s *set) collector {
	n, c := s.node, collector{Reader: r, set: s, after: st.after}
	switch {
	case s.known&needCursor != 0:
		// Even a page of none moves on, so that paging ends.
		c.keep = n.start + max(n.pageSize, 1)
		c.enough = c.keep + 1
	case s.known&needPage != 0:
		c.keep = n.start + n.pageSize
	case s.known&needFirst != 0:
		c.keep = n.start + min(n.pageSize, 1)
	}
	c.enough = max(c.enough, c.keep, n.leastHere())
	if n.most != unlimited {
		c.enough = max(c.enough, n.most-n.passed()+1)
	}
	if s.known&needCount != 0 {
		c.enough = max(c.enough, n.countLimit)
	}
	c.sorted = !n.inSerialOrder() && (c.keep > 0 || n.cursor != nil)
	return c
}

// read reports whether the candidates settle the set.
func (c *collector) read(found *candidates, q search) (settled bool) {
	s, n := c.set, c.set.node
	s.matches = 0
	s.rows = s.rows[:0]
	s.last = 0
	s.plan = found.plan
	c.ranked = c.ranked[:0]
	settled = c.enough <= 0
	p := c.borrow()
	for i, count := 0, found.count(q); i < count && !settled; i++ {
		id := found.at(q, i)
		c.get(id, p)
		s.tried++
		if (s.parent == 0 || n.attachment == target || p.Links[n.linkage] == s.parent) && c.passes(n, n.tests, p) {
			c.add(p)
		}
		settled = s.matches >= c.enough && (!c.sorted || found.stops != nil && found.stops[i])
		if c.exceeded != nil && n == c.lenient && !settled && s.matches >= n.start && c.keep > n.start {
			s.cutShort = c.exceeded
			settled = true
			if s.matches < c.keep {
				s.last = id
			}
		}
	}
	c.giveBack(p)
	settled = settled || found.complete
	if settled {
		c.finish()
	}
	return settled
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
	c.ranked = slices.Grow(c.ranked, 1)
	row := &c.ranked[:len(c.ranked)+1][len(c.ranked)]
	had := cap(row.key)
	row.key = c.sortKey(row.key[:0], s.node, p)
	row.id = p.ID
	c.keyBytes += cap(row.key) - had
	if c.keyBytes > maxSortBytes {
		protocol.TooBig.Fail("the sort needs more than %d bytes; ask for a smaller page, and use a cursor rather than start", maxSortBytes)
	}
	if c.after != nil && bytes.Compare(row.key, c.after) <= 0 {
		return
	}
	s.matches++
	c.ranked = c.ranked[:len(c.ranked)+1]
	if int64(len(c.ranked)) >= 2*c.keep+firstLimit {
		c.rank()
	}
}

// rank sorts the rows, and drops those beyond the page.
func (c *collector) rank() {
	slices.SortFunc(c.ranked, func(a, b ranked) int { return bytes.Compare(a.key, b.key) })
	c.ranked = c.ranked[:min(int64(len(c.ranked)), c.keep)]
}

func (c *collector) finish() {
	s, n := c.set, c.set.node
	if c.sorted {
		c.rank()
		for _, row := range c.ranked[min(int64(len(c.ranked)), n.start):] {
			s.rows = append(s.rows, row.id)
		}
	}
	if s.last == 0 && len(s.rows) > 0 && (s.matches > c.keep || s.cutShort != nil) {
		s.last = s.rows[len(s.rows)-1]
	}
	s.rows = s.rows[:min(int64(len(s.rows)), n.pageSize)]
}

// nextCursor returns the cursor of the page after s.
func (r *Reader) nextCursor(s *set) string {
	if s.last == 0 {
		return endCursor
	}
	n, clock := s.node, r.view.Clock()
	next := cursor{horizon: repo.ID(clock), last: s.last, clock: clock, signature: n.signature()}
	next.passed = n.passed() + min(s.matches, n.start+max(n.pageSize, 1))
	if n.cursor != nil {
		next.horizon = n.cursor.horizon
	}
	return next.String()
}
