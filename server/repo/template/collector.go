package template

import (
	"bytes"
	"slices"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
)

// A collector tests candidates and puts the matches into a matchSet.
type collector struct {
	*Reader
	set       *matchSet
	cursorKey []byte // rows up to this sort key were on earlier pages
	// keep is the number of matches up to the end of the page, including those that start skips.
	keep int64
	// enough is the number of matches that answers every question about the set.
	enough int64
	// sorted says that the matches have to be sorted. sortRows then holds the best so far.
	sorted   bool
	sortRows []sortRow
	keyBytes int // the memory of all keys in sortRows, up to its capacity
}

// A sortRow is a match and its sort key.
type sortRow struct {
	key []byte
	id  repo.ID
}

func newCollector(r *Reader, st *evalState, s *matchSet) collector {
	n := s.node
	c := collector{Reader: r, set: s, cursorKey: st.cursorKey}
	switch {
	case s.computed&needCursor != 0:
		// Even with a page size of zero the cursor advances by one, so that paging ends.
		c.keep = n.start + max(n.pageSize, 1)
		c.enough = c.keep + 1 // One more match shows that there is another page.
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

// consume fills the set from one round's candidates, discarding what earlier rounds found.
// It reports whether the set is finished, so that no further round is needed.
func (c *collector) consume(found *candidates, q search) (done bool) {
	s := c.set
	n := s.node
	s.matches = 0
	s.rows = s.rows[:0]
	s.last = 0
	s.plan = found.plan
	c.sortRows = c.sortRows[:0]
	done = c.enough <= 0
	p := c.acquirePrimitive()
	count := found.count(q)
	for i := 0; i < count && !done; i++ {
		id := found.at(q, i)
		c.get(id, p)
		s.tried++
		linkedToParent := s.parent == 0 || n.attachment == target || p.Links[n.linkage] == s.parent
		if linkedToParent && c.passes(n, n.tests, p) {
			c.add(p)
		}
		done = s.matches >= c.enough && (!c.sorted || found.canStop != nil && found.canStop[i])
		if !done && c.mustTruncate() {
			s.truncatedBy = c.softLimitErr
			done = true
			if s.matches < c.keep {
				s.last = id // The next page resumes after the last candidate that was tried.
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

// mustTruncate reports whether a soft limit ends the set here. The matches that start
// skips must have been found first, or the next page could not resume from the cursor.
func (c *collector) mustTruncate() bool {
	n := c.set.node
	return c.softLimitErr != nil && n == c.truncatable && c.set.matches >= n.start && c.keep > n.start
}

// add records a match.
func (c *collector) add(p *repo.Primitive) {
	s := c.set
	if !c.sorted {
		s.matches++
		if s.matches > s.node.start && s.matches <= c.keep {
			s.rows = append(s.rows, p.ID)
		}
		return
	}
	// The row is built just past the end of the slice, where it reuses the key buffer of
	// a row that was dropped.
	c.sortRows = slices.Grow(c.sortRows, 1)
	extended := c.sortRows[:len(c.sortRows)+1]
	row := &extended[len(c.sortRows)]
	oldCapacity := cap(row.key)
	row.key = c.sortKey(row.key[:0], s.node, p)
	row.id = p.ID
	c.keyBytes += cap(row.key) - oldCapacity
	if c.keyBytes > maxSortBytes {
		protocol.TooBig.Fail("the sort needs more than %d bytes; ask for a smaller page, and use a cursor rather than start", maxSortBytes)
	}
	if c.cursorKey != nil && bytes.Compare(row.key, c.cursorKey) <= 0 {
		return
	}
	s.matches++
	c.sortRows = extended
	// Trimming at about twice the page keeps memory bounded and the sorting amortized.
	if int64(len(c.sortRows)) >= 2*c.keep+initialLimit {
		c.sortAndTrim()
	}
}

// sortAndTrim sorts the rows, and drops those beyond the page.
func (c *collector) sortAndTrim() {
	slices.SortFunc(c.sortRows, func(a, b sortRow) int { return bytes.Compare(a.key, b.key) })
	c.sortRows = c.sortRows[:min(int64(len(c.sortRows)), c.keep)]
}

// finish sets the page's rows and the place where the next page starts.
func (c *collector) finish() {
	s := c.set
	n := s.node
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
