package graffy

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A shown is a node of the tree, and as much of it as the answer to a question has.
type shown struct {
	graph.Node
	children map[wireKey]*shown
	// spans are those in which every key that is not among the children is absent.
	spans []span
	path  []wireKey // of a link

	whole  bool // it is asked for as a leaf
	prefix bool
	row    bool // it uses up a window's limit
	// named says that the question has it by its key, and mixed that it has rows of its
	// own where a window was answered from its cursors.
	named, mixed bool
}

// An answerer cuts the tree's answer down to a question, as Graffy's slice would.
type answerer struct {
	root     *shown
	follows  []follow
	followed map[following]bool
	err      error
}

// A follow is a link whose target is yet to be shown.
type follow struct {
	path []wireKey
	want *node
}

type following struct {
	link graph.Value
	want *node
}

// answer takes the tree's answer to q.query, which has no cycle of links.
func (q question) answer(found *graph.Graph) (*shown, error) {
	a := answerer{root: &shown{Node: graph.Node{Kind: graph.KindBranch, Children: found}}, followed: map[following]bool{}}
	a.inside(a.root, &node{fields: childrenField, children: q.nodes})
	for i := 0; i < len(a.follows); i++ {
		a.inside(a.root, a.follows[i].fromRoot())
	}
	if a.err != nil {
		return nil, &wire.Error{Code: wire.BadQuery, Message: a.err.Error()}
	}
	return a.root, nil
}

func (f follow) fromRoot() *node {
	want := *f.want
	want.fields &^= endField
	for i, k := range slices.Backward(f.path) {
		// A collection that a filter leads to is no filter itself.
		want.key = k
		if i == len(f.path)-1 && !k.is(tagObject) {
			want.fields &^= prefixField
		}
		want = node{fields: childrenField, children: []node{want}}
	}
	return &want
}

func (s *shown) child(k wireKey) *shown {
	if s.children[k] == nil {
		if s.children == nil {
			s.children = map[wireKey]*shown{}
		}
		s.children[k] = &shown{Node: s.look(k)}
	}
	return s.children[k]
}

func (s *shown) look(k wireKey) graph.Node {
	if stored, ok := k.stored(); ok && s.Kind == graph.KindBranch {
		return s.Children.Lookup(stored)
	}
	return graph.Node{Kind: graph.KindAbsent}
}

func (s *shown) present() bool { return s.Kind >= graph.KindLeaf }

func (s *shown) isLink() bool { return s.Kind == graph.KindLeaf && s.Value.Type() == graph.TypeLink }

func (a *answerer) wireKey(stored string) wireKey {
	k, err := wireKeyOf(stored)
	a.err = cmp.Or(a.err, err)
	return k
}

// inside shows what a node of a query asks of s.
func (a *answerer) inside(s *shown, want *node) {
	s.prefix = s.prefix || want.has(prefixField)
	if s.isLink() {
		if f, path := (following{s.Value, want}), a.target(s); !a.followed[f] {
			a.followed[f] = true
			a.follows = append(a.follows, follow{path, want})
		}
		return
	}
	if want.isLeaf() {
		a.wholly(s)
	}
	for i := range want.children {
		if n := &want.children[i]; n.has(endField) {
			a.window(s, n)
		} else {
			child := s.child(n.key)
			child.named = true
			a.inside(child, n)
		}
	}
}

func (a *answerer) target(link *shown) []wireKey {
	if link.path == nil {
		link.path = []wireKey{}
		for _, k := range link.Value.Path() {
			link.path = append(link.path, a.wireKey(k))
		}
	}
	return link.path
}

// wholly shows all that is under s, without following links.
func (a *answerer) wholly(s *shown) {
	if s.whole {
		return
	}
	s.whole = true
	if s.isLink() {
		a.target(s)
	} else if s.Kind == graph.KindBranch {
		s.spans = append(s.spans, everything)
		for _, k := range a.keys(s, wholly) {
			a.wholly(s.child(k))
		}
	}
}

// keys returns those of the rows that some ranges of the tree have in s, in Graffy's order.
func (a *answerer) keys(s *shown, ranges query.Query) (keys []wireKey) {
	for _, r := range ranges {
		for row := range s.Children.Rows(r.Key, r.End, r.Count, s == a.root) {
			keys = append(keys, a.wireKey(row.Key))
		}
	}
	slices.Sort(keys)
	return keys
}

// window shows a range of s. If s has cursors, a client looks for the range among those.
func (a *answerer) window(s *shown, want *node) {
	switch cursors := (shown{Node: s.look(minKey)}); {
	case cursors.Kind == graph.KindBranch:
		s.mixed = s.mixed || len(a.keys(s, want.rows(query.Node{}))) > 0
		a.rows(s.child(minKey), want)
	case cursors.isLink():
		a.inside(s.child(minKey), &node{fields: childrenField, children: []node{*want}})
		fallthrough
	default:
		a.rows(s, want)
	}
}

func (a *answerer) rows(s *shown, want *node) {
	covered, backwards := want.window()
	keys := a.keys(s, want.rows(query.Node{}))
	switch full := want.limit > 0 && len(keys) >= want.limit; {
	case full && backwards:
		keys = keys[len(keys)-want.limit:]
		covered.from = keys[0]
	case full:
		keys = keys[:want.limit]
		covered.to = keys[len(keys)-1]
	}
	s.spans = append(s.spans, covered)
	for _, k := range keys {
		row := s.child(k)
		row.row = true
		a.inside(row, want)
	}
}
