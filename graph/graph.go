package graph

import (
	"iter"
	"slices"
	"sync/atomic"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// Clock is a point in the history of a tree.
type Clock = query.Clock

// Kind is the state of a key.
type Kind uint8

// The kinds of node. A leaf and a branch are present.
const (
	KindUnknown Kind = iota
	KindAbsent
	KindLeaf
	KindBranch
)

// Node is a present key, or a range of absent ones.
type Node struct {
	Kind Kind
	Key  string
	// End makes an absent node the range [Key, End).
	End   string
	Clock Clock
	// Value is the content of a leaf.
	Value Value
	// Children is what is known inside a branch; nil is nothing.
	Children *Graph
}

// Leaf returns the node for a value or a link.
func Leaf(k string, v Value, clock Clock) Node {
	return Node{Kind: KindLeaf, Key: k, Value: v, Clock: clock}
}

// Branch returns the node for a branch that exists at a clock.
func Branch(k string, clock Clock, children ...Node) Node {
	return Node{Kind: KindBranch, Key: k, Clock: clock, Children: New(children...)}
}

// Absent returns the node which says that k does not exist.
func Absent(k string, clock Clock) Node { return Range(k, key.After(k), clock) }

// Range returns the node which says that no key exists in [from, to). For an
// inclusive end, pass key.Through(end).
func Range(from, to string, clock Clock) Node {
	return Node{Kind: KindAbsent, Key: from, End: to, Clock: clock}
}

// Graph is what is known about a tree. The zero Graph knows nothing, and a nil
// one can be read like it. A Graph must not be copied; see [Graph.Snapshot].
type Graph struct {
	root *branch
	// owner is zero if g owns no branches. It is atomic because reads reset it.
	owner atomic.Uint64
}

// An owner is the id that makes copy-on-write work. A graph stamps each branch that it
// creates or copies with its id, and changes in place only branches with that id. When
// any of its branches may become visible elsewhere, the graph gives up its id. Its next
// change takes a new one, and so copies each branch on the way to the changed key.
type owner uint64

var lastOwner atomic.Uint64

func newOwner() owner { return owner(lastOwner.Add(1)) }

// New returns the graph of some nodes, merged in order.
func New(nodes ...Node) *Graph {
	g := new(Graph)
	for _, n := range nodes {
		g.PutAt(nil, n)
	}
	return g
}

// share returns g's root for use outside g, which gives up ownership of its branches.
func (g *Graph) share() *branch {
	if g == nil {
		return nil
	}
	if g.owner.Load() != 0 {
		g.owner.Store(0)
	}
	return g.root
}

// edit makes g the owner of its root, and returns a merger that may change the root.
func (g *Graph) edit() merger {
	if g.owner.Load() == 0 {
		g.owner.Store(uint64(newOwner()))
	}
	m := merger{owner: owner(g.owner.Load())}
	g.root = g.root.ownedBy(m.owner)
	return m
}

// Snapshot returns a copy of g in constant time. Either may then be changed
// without affecting the other.
func (g *Graph) Snapshot() *Graph { return &Graph{root: g.share()} }

// Empty reports whether g knows nothing.
func (g *Graph) Empty() bool { return g == nil || g.root.empty() }

// Size estimates the bytes of memory that g holds, in constant time.
func (g *Graph) Size() int {
	if g.Empty() {
		return 0
	}
	return g.root.size
}

// Put merges a change into g, key by key. The higher clock wins, and the change
// wins a tie. A branch is as new as the newest node in it. If a leaf or a range is
// older than a branch at its key, the branch stays, but every key inside it that is
// unknown or no newer than the leaf or range becomes absent.
func (g *Graph) Put(change *Graph) {
	from := change.share()
	g.edit().merge(g.root, from)
}

// Update is like Put, but leaves alone whatever g does not know. It keeps a
// cache current without making it grow with every change.
func (g *Graph) Update(change *Graph) {
	from := change.share()
	m := g.edit()
	m.knownOnly = true
	m.merge(g.root, from)
}

// PutAt merges one node into the branch at parent, as Put would.
func (g *Graph) PutAt(parent key.Path, n Node) {
	st := state{kind: n.Kind, clock: n.Clock}
	switch n.Kind {
	case KindUnknown:
		return
	case KindLeaf:
		st.value = n.Value
	case KindBranch:
		st.children = n.Children.share()
		st.children.each(func(s span) bool {
			st.clock = max(st.clock, s.clock)
			return true
		})
	}
	s := keySpan(n.Key, st)
	if n.Kind == KindAbsent {
		s.from = before(key.Ceil(n.Key))
		s.to = before(key.Ceil(n.End))
	}
	m := g.edit()
	for _, k := range slices.Backward(parent) {
		children := newBranch(m.owner, 1)
		m.put(children, s)
		s = keySpan(k, state{kind: KindBranch, clock: st.clock, children: children})
	}
	m.put(g.root, s)
}

// Nodes yields what g knows at its top level, in ascending order. Adjacent
// ranges with the same clock are joined. It yields g as it was at the call.
func (g *Graph) Nodes() iter.Seq[Node] {
	root := g.share()
	return func(yield func(Node) bool) {
		root.each(func(s span) bool {
			if s.kind == KindUnknown {
				return true
			}
			return yield(s.node())
		})
	}
}

// Rows yields the present keys in [from, to) at g's top level, in ascending
// order: the first count of them, the last -count, or all if count is zero.
// If g is the root of a tree, keys that start with $ are left out.
func (g *Graph) Rows(from, to string, count int, isRoot bool) iter.Seq[Node] {
	root := g.share()
	return func(yield func(Node) bool) {
		root.rows(from, to, count, isRoot, func(s span) bool { return yield(s.node()) })
	}
}

// Lookup returns the node at a path, without following links. The root is a
// branch, and whatever is below a leaf or an absent key is absent.
func (g *Graph) Lookup(path ...string) Node {
	st := state{kind: KindBranch, children: g.share()}
	k := key.Min
	for _, k = range path {
		switch st.kind {
		case KindBranch:
			st = st.children.stateOf(k)
		case KindLeaf:
			st = state{kind: KindAbsent, clock: st.clock}
		}
	}
	return keySpan(k, st).node()
}

func (s span) node() Node {
	switch s.kind {
	case KindLeaf:
		return Leaf(s.key(), s.value, s.clock)
	case KindBranch:
		return Node{Kind: KindBranch, Key: s.key(), Clock: s.clock, Children: &Graph{root: s.children}}
	}
	return Node{Kind: s.kind, Key: s.from.bound(), End: s.to.bound(), Clock: s.clock}
}

// Complete reports whether no key at g's top level is unknown.
func (g *Graph) Complete() bool {
	complete := true
	g.share().each(func(s span) bool {
		complete = s.kind != KindUnknown
		return complete
	})
	return complete
}

// Stamp returns a copy of g in which everything has the same clock.
func (g *Graph) Stamp(clock Clock) *Graph {
	return &Graph{root: merger{owner: newOwner()}.stamp(g.share(), clock)}
}

func (m merger) stamp(b *branch, clock Clock) *branch {
	stamped := newBranch(m.owner, b.slotCount())
	b.each(func(s span) bool {
		s.clock = clock
		if s.kind == KindBranch {
			s.children = m.stamp(s.children, clock)
		}
		m.put(stamped, s)
		return true
	})
	return stamped
}

// Sieve returns a query that matches every change that may alter what g knows. A
// change matters to g only if change.Get(g.Sieve()) finds something.
func (g *Graph) Sieve() query.Query { return sieve(g.share()) }

func sieve(b *branch) (q query.Query) {
	b.each(func(s span) bool {
		switch s.kind {
		case KindAbsent:
			q = append(q, query.Node{Key: s.from.bound(), End: s.to.bound(), Sum: 1})
		case KindLeaf:
			q = append(q, query.Node{Key: s.key(), Sum: 1})
		case KindBranch:
			n := query.Node{Key: s.key(), Children: sieve(s.children)}
			if len(n.Children) == 0 {
				n.Exists = true
				n.Sum = 1
			}
			q = append(q, n)
		}
		return true
	})
	return q
}
