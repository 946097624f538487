package graph

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// ErrCycle is returned when following links leads to no end.
var ErrCycle = errors.New("link cycle")

// MaxHops is the longest chain of links that is followed to reach one node.
const MaxHops = 256

// Budget bounds a read. The zero Budget allows MaxHops, and any time.
type Budget struct {
	Hops int
	// Shallow leaves links and aliases unfollowed.
	Shallow bool
	// Poll is called every thousand or so nodes. Its error ends the read.
	Poll func() error
}

// Get answers q. Known holds the nodes that match, links and their targets
// each at their own path. Unknown asks for the rest, and is empty if the answer
// is complete. Data older than a node of q accepts is unknown.
//
// A counted range ends at its last row, or at the first keys that are unknown;
// all that follows is then unknown. A range at the top level passes over the
// keys that start with $. The only error is [ErrCycle].
func (g *Graph) Get(q query.Query) (known *Graph, unknown query.Query, err error) {
	return g.GetWithin(q, Budget{})
}

// GetWithin is Get with a budget.
func (g *Graph) GetWithin(q query.Query, budget Budget) (known *Graph, unknown query.Query, err error) {
	root := g.share()
	budget.Hops = cmp.Or(budget.Hops, MaxHops)
	r := getter{merger: merger{owner: newOwner()}, root: root, Budget: budget}
	found, unknown := r.children(root, q)
	for i := 0; i < len(r.follows) && r.step(); i++ {
		f := r.follows[i]
		if f.hops > r.Hops {
			return nil, nil, r.cycle(i)
		}
		unknown = append(unknown, r.target(root, f.target, f.want, i, found)...)
	}
	if r.err != nil {
		return nil, nil, r.err
	}
	if len(unknown) > 0 {
		unknown = unknown.Add()
	}
	return &Graph{root: found}, unknown, nil
}

type getter struct {
	merger
	root    *branch
	follows []follow
	started map[start]bool // beyond the first few

	Budget
	steps int
	err   error
}

// step accounts for one node, and reports whether the read goes on.
func (r *getter) step() bool {
	r.steps++
	if r.steps%1024 == 0 && r.Poll != nil && r.err == nil {
		r.err = r.Poll()
	}
	return r.err == nil
}

// A follow is a link or an alias that is yet to be read from the root.
type follow struct {
	start
	hops int
	from int // the follow that met this link, if hops > 1
	met  int // how much of that one's target led to it
}

type start struct {
	target string // in the form of a link's text
	want   *query.Node
}

// begin queues a link that a query met. Doing so once for each target keeps
// the work linear when many links lead to one place.
func (r *getter) begin(link Value, want *query.Node) {
	if r.Shallow || r.begun(start{link.text, want}) {
		return
	}
	if r.follows == nil {
		r.follows = make([]follow, 0, fewFollows)
	}
	r.follows = append(r.follows, follow{start: start{link.text, want}, hops: 1})
}

// fewFollows are quicker to search than to put in a map.
const fewFollows = 12

// begun reports whether s has been queued, which it is about to be if not.
func (r *getter) begun(s start) bool {
	for i := range min(len(r.follows), fewFollows) {
		if f := &r.follows[i]; f.hops == 1 && f.start == s {
			return true
		}
	}
	if len(r.follows) < fewFollows {
		return false
	}
	if r.started == nil {
		r.started = map[start]bool{}
	}
	begun := r.started[s]
	r.started[s] = true
	return begun
}

// cycle describes the chain of links that led to a follow.
func (r *getter) cycle(i int) error {
	var links []string
	for f := r.follows[i]; f.hops > 1; f = r.follows[f.from] {
		links = append(links, Value{typ: TypeLink, text: r.follows[f.from].target[:f.met]}.String())
	}
	slices.Reverse(links)
	for end, link := range links {
		if first := slices.Index(links, link); first < end {
			return fmt.Errorf("%w: %s; point one of these links elsewhere", ErrCycle, strings.Join(links[first:end+1], " -> "))
		}
	}
	return fmt.Errorf("%w: more than %d links in a row from %s", ErrCycle, r.Hops, links[0])
}

func (r *getter) children(b *branch, q query.Query) (found *branch, unknown query.Query) {
	room := len(q)
	if room == 1 && q[0].Count != 0 {
		room += min(max(q[0].Count, -q[0].Count), b.slots()) + 1
	}
	found = newBranch(r.owner, room)
	for i := range q {
		switch want := &q[i]; {
		case want.Alias != nil:
			r.begin(Link(want.Alias...), want)
		case want.IsRange():
			unknown = r.rows(b, want, found, unknown)
		default:
			unknown = r.key(want.Key, b.factOf(want.Key), want, found, unknown)
		}
	}
	return found, unknown
}

func (f *fact) satisfies(want *query.Node) bool {
	return f.kind != KindUnknown && f.clock >= want.Clock
}

// key answers what is wanted of the key k, about which f is known.
func (r *getter) key(k string, f fact, want *query.Node, found *branch, unknown query.Query) query.Query {
	var missing query.Query
	switch {
	case !r.step():
		return unknown
	case !f.satisfies(want):
		return append(unknown, want.At(k))
	case f.kind == KindBranch:
		f.kids, missing = r.inside(f.kids, want)
	case f.value.typ == TypeLink && !want.IsWhole():
		r.begin(f.value, want)
	}
	r.note(found, k, f)
	if len(missing) > 0 {
		unknown = append(unknown, query.Node{Key: k, Clock: want.Clock, Children: missing})
	}
	return unknown
}

// note puts what is known of k into an answer.
func (r *getter) note(found *branch, k string, f fact) {
	if f.present() {
		r.putKey(found, k, f)
	} else {
		r.putRange(found, before(k), after(k), f.clock)
	}
}

// inside answers what is wanted of a branch.
func (r *getter) inside(b *branch, want *query.Node) (*branch, query.Query) {
	switch {
	case !want.IsWhole() && r.exactly(b, want.Children):
		return b, nil
	case !want.IsWhole():
		return r.children(b, want.Children)
	case b != r.root && r.wholly(b, want):
		return b, nil
	}
	return r.children(b, want.Target(nil))
}

// exactly reports whether b is just the leaves that q asks for, as the rows in a cache
// mostly are. Then b itself is the answer, and its links have been queued.
func (r *getter) exactly(b *branch, q query.Query) bool {
	if len(q) == 0 || b.slots() != len(q) || len(b.onlyKeys()) != len(q) {
		return false
	}
	for i := range q {
		want, e := &q[i], &b.few[i]
		if e.key != want.Key || e.kind != KindLeaf || want.IsRange() || want.Alias != nil || !e.satisfies(want) {
			return false
		}
	}
	for i := range q {
		if v := b.few[i].value; r.step() && v.typ == TypeLink && !q[i].IsWhole() {
			r.begin(v, &q[i])
		}
	}
	return true
}

// wholly reports whether b and everything in it satisfies want.
func (r *getter) wholly(b *branch, want *query.Node) bool {
	all := true
	b.each(func(s span) bool {
		all = r.step() && s.satisfies(want) && (s.kind != KindBranch || r.wholly(s.kids, want))
		return all
	})
	return all
}

func (r *getter) rows(b *branch, want *query.Node, found *branch, unknown query.Query) query.Query {
	from, to, left := before(key.Ceil(want.Key)), before(key.Ceil(want.End)), want.Count
	rest := -1 // the node of unknown that the next unknown span would extend
	b.walk(from, to, left < 0, func(s span) bool {
		switch {
		case r.err != nil:
			return false
		case b == r.root && s.reserved() && (s.present() || !s.satisfies(want)):
			return true
		case s.satisfies(want) && s.present():
			unknown = r.key(s.key(), s.fact, want, found, unknown)
			rest = -1
			if left > 0 {
				left--
			} else if left < 0 {
				left++
			}
			return want.Count == 0 || left != 0
		case s.satisfies(want):
			r.put(found, s)
			rest = -1
			return true
		case rest >= 0:
			unknown[rest].End = s.to.bound()
			return true
		case left > 0:
			s.to = to
		case left < 0:
			s.from = from
		}
		n := want.At(s.from.bound())
		n.End = s.to.bound()
		n.Count = left
		rest, unknown = len(unknown), append(unknown, n)
		return left == 0
	})
	return unknown
}

// target adds to found what is wanted of the node at path inside b, for the follow i.
func (r *getter) target(b *branch, path string, want *query.Node, i int, found *branch) (unknown query.Query) {
	if path == "" {
		more, unknown := r.inside(b, want)
		r.merge(found, more)
		return unknown
	}
	k, rest, _ := strings.Cut(path, "\x00")
	f := b.factOf(k)
	switch {
	case !f.satisfies(want):
		return want.Target(Value{typ: TypeLink, text: path}.Path())
	case f.kind == KindBranch && rest == "":
		f.kids, unknown = r.inside(f.kids, want)
		r.note(found, k, f)
	case f.kind == KindBranch:
		// Targets share most of their paths, so each is added to what the others have left.
		s := found.at(k)
		if s.kids == nil {
			s.kids = newBranch(r.owner, min(len(r.follows)-i, f.kids.slots()))
		}
		s.fact = fact{kind: KindBranch, clock: f.clock, kids: s.kids.ownedBy(r.owner)}
		unknown = r.target(f.kids, rest, want, i, s.kids)
		found.set(k, s)
	case f.value.typ == TypeLink && (rest != "" || !want.IsWhole()):
		from := r.follows[i]
		r.follows = append(r.follows, follow{start{f.value.text + rest, want}, from.hops + 1, i, len(from.target) - len(rest)})
		fallthrough
	default:
		r.note(found, k, f)
	}
	if len(unknown) > 0 {
		unknown = query.Query{{Key: k, Clock: want.Clock, Children: unknown}}
	}
	return unknown
}
