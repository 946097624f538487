package graph

import (
	"cmp"
	"errors"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// ErrCycle is returned when following links never ends, or takes too many hops.
var ErrCycle = errors.New("link cycle")

// MaxHops is the longest chain of links that is followed to reach one node.
const MaxHops = 256

// Budget bounds a read. The zero Budget allows MaxHops links in a row, and has no
// time limit.
type Budget struct {
	Hops int
	// Shallow leaves links and aliases unfollowed.
	Shallow bool
	// Poll is called every thousand or so nodes. Its error ends the read.
	Poll func() error
}

// Get answers q. Known holds the nodes that match, with each link and each link's
// target at its own path. Unknown asks for the rest, and is empty if the answer is
// complete. Data that is older than the clock of its query node counts as unknown.
//
// A counted range ends at its last row or at its first unknown key. In the second
// case the whole remainder of the range is unknown. A range at the top level skips the
// keys that start with $. The only error is [ErrCycle].
func (g *Graph) Get(q query.Query) (known *Graph, unknown query.Query, err error) {
	return g.GetWithin(q, Budget{})
}

// GetWithin is Get with a budget.
func (g *Graph) GetWithin(q query.Query, budget Budget) (known *Graph, unknown query.Query, err error) {
	root := g.share()
	budget.Hops = cmp.Or(budget.Hops, MaxHops)
	r := getter{merger: merger{owner: newOwner()}, root: root, Budget: budget}
	found, unknown := r.readChildren(root, q)
	// Reading a target may add to r.links.
	for i := 0; i < len(r.links) && r.step(); i++ {
		link := r.links[i]
		if link.hops > r.Hops {
			return nil, nil, r.cycleError(i)
		}
		missing := r.readTarget(root, link.path, link.want, i, found)
		unknown = append(unknown, missing...)
	}
	if r.err != nil {
		return nil, nil, r.err
	}
	if len(unknown) > 0 {
		unknown = unknown.Add() // Add sorts the nodes and merges duplicates.
	}
	return &Graph{root: found}, unknown, nil
}

// A getter is the state of one Get, which has two phases.
//
// The first phase walks the query and the graph together. It copies what is known into
// the answer, and builds the query for what is not. Where a branch is exactly what the
// query asks for, the answer shares it. Links and aliases are not followed, but queued.
//
// The second phase reads the target of each queued link from the root, and merges it
// into the answer at the target's own path. That may queue more links. A link that is
// met on the way to a target, or at its end, adds a hop to the chain. A cycle shows
// as a chain with too many hops.
//
// In the methods, want is the query node being answered, and found is the branch of
// the answer that corresponds to the branch being read.
type getter struct {
	merger
	root   *branch
	links  []queuedLink
	queued map[linkTarget]bool // the targets queued after the first maxScannedLinks links

	Budget
	steps int
	err   error
}

// step counts one node against the budget, and reports whether the read may continue.
func (r *getter) step() bool {
	r.steps++
	if r.steps%1024 == 0 && r.Poll != nil && r.err == nil {
		r.err = r.Poll()
	}
	return r.err == nil
}

// readChildren answers q from b.
func (r *getter) readChildren(b *branch, q query.Query) (found *branch, unknown query.Query) {
	capacity := len(q)
	if len(q) == 1 && q[0].Count != 0 {
		// A window needs a slot for each row, and one for each end.
		rows := max(q[0].Count, -q[0].Count)
		capacity = min(rows, b.slotCount()) + 2
	}
	found = newBranch(r.owner, capacity)
	for i := range q {
		switch want := &q[i]; {
		case want.Alias != nil:
			r.queueLink(Link(want.Alias...), want)
		case want.IsRange():
			unknown = r.readRange(b, want, found, unknown)
		default:
			unknown = r.readKey(want.Key, b.stateOf(want.Key), want, found, unknown)
		}
	}
	return found, unknown
}

// satisfies reports whether st is known, and recent enough for want.
func (st *state) satisfies(want *query.Node) bool {
	return st.kind != KindUnknown && st.clock >= want.Clock
}

// readKey answers want for the key k, whose state is st. It returns unknown with any
// missing part appended.
func (r *getter) readKey(k string, st state, want *query.Node, found *branch, unknown query.Query) query.Query {
	if !r.step() {
		return unknown
	}
	var missing query.Query
	switch {
	case !st.satisfies(want):
		return append(unknown, want.At(k))
	case st.kind == KindBranch:
		st.children, missing = r.readBranch(st.children, want)
	case st.value.typ == TypeLink && !want.IsWhole():
		r.queueLink(st.value, want)
	}
	r.put(found, keySpan(k, st))
	if len(missing) > 0 {
		unknown = append(unknown, query.Node{Key: k, Clock: want.Clock, Children: missing})
	}
	return unknown
}

// readBranch answers want for a key that is the branch b. It returns b itself if b is
// exactly the answer.
func (r *getter) readBranch(b *branch, want *query.Node) (*branch, query.Query) {
	if want.IsWhole() {
		// The root cannot be shared, since the answer leaves out its keys that start with $.
		if b != r.root && r.knowsSubtree(b, want) {
			return b, nil
		}
		return r.readChildren(b, want.Target(nil))
	}
	q := want.Children
	if !b.hasExactly(q) {
		return r.readChildren(b, q)
	}
	for i := range q {
		if !r.step() {
			break
		}
		if v := &b.entries[i].value; v.typ == TypeLink && !q[i].IsWhole() {
			r.queueLink(*v, &q[i])
		}
	}
	return b, nil
}

// hasExactly reports whether b holds the leaves that q asks for and nothing else. Most
// rows in a cache do, because the same query put them there.
func (b *branch) hasExactly(q query.Query) bool {
	if len(q) == 0 || b.slotCount() != len(q) || len(b.presentEntries()) != len(q) {
		return false
	}
	for i := range q {
		want, e := &q[i], &b.entries[i]
		if e.key != want.Key || e.kind != KindLeaf || want.IsRange() || want.Alias != nil || !e.satisfies(want) {
			return false
		}
	}
	return true
}

// knowsSubtree reports whether every key in b, at any depth, satisfies want.
func (r *getter) knowsSubtree(b *branch, want *query.Node) bool {
	known := true
	b.each(func(s span) bool {
		if !r.step() || !s.satisfies(want) {
			known = false
		} else if s.kind == KindBranch {
			known = r.knowsSubtree(s.children, want)
		}
		return known
	})
	return known
}

// readRange answers the range want from b. It returns unknown with the missing parts
// appended.
//
// Without a count, each run of unknown keys becomes a range of its own. With a count, the
// walk ends at the first unknown key, since there is no telling how many rows the unknown
// keys hold. The rest of the range is then unknown, with the count that remains.
func (r *getter) readRange(b *branch, want *query.Node, found *branch, unknown query.Query) query.Query {
	from, to := before(key.Ceil(want.Key)), before(key.Ceil(want.End))
	remaining := want.Count // It is negative for a walk from the end.
	open := -1              // the index in unknown of the range that the next unknown span extends
	b.walk(from, to, remaining < 0, func(s span) bool {
		switch {
		case r.err != nil:
			return false
		case b == r.root && s.reserved() && (s.present() || !s.satisfies(want)):
			// The server's own keys are not rows, and need not be known.
			return true
		case s.satisfies(want) && s.present():
			unknown = r.readKey(s.key(), s.state, want, found, unknown)
			open = -1
			if remaining > 0 {
				remaining--
			} else if remaining < 0 {
				remaining++
			}
			return want.Count == 0 || remaining != 0
		case s.satisfies(want):
			r.put(found, s)
			open = -1
			return true
		case open >= 0:
			unknown[open].End = s.to.bound()
			return true
		}
		if remaining > 0 {
			s.to = to
		} else if remaining < 0 {
			s.from = from
		}
		missing := want.At(s.from.bound())
		missing.End = s.to.bound()
		missing.Count = remaining
		open = len(unknown)
		unknown = append(unknown, missing)
		return remaining == 0
	})
	return unknown
}
