package graffy

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A resultNode is a node of the tree, with those of its children that belong in the result of
// a Graffy query.
type resultNode struct {
	graph.Node
	children map[wireKey]*resultNode
	// spans are the ranges that the result covers. A key in one of them is absent unless it is
	// among the children.
	spans []span
	path  []wireKey // the target, if the node is a link

	whole  bool // the query asks for the node as a leaf, that is, with its whole subtree
	prefix bool // the query has the prefix flag on the node
	row    bool // the node counts against a window's limit
	named  bool // the query asks for the node by its key
	// mixed is true if a window was answered from the node's cursors, although the node
	// has ordinary rows in that window too.
	mixed bool
}

// A resultBuilder cuts the tree's result down to what a Graffy query asks for, as Graffy's
// slice function does. A link's target belongs at its own path in the result, so the builder
// queues each link that it meets and later visits the target from the root.
type resultBuilder struct {
	root         *resultNode
	pendingLinks []pendingLink
	followed     map[linkVisit]bool
	err          error
}

// A pendingLink is a link whose target has yet to be added to the result.
type pendingLink struct {
	path []wireKey
	want *node
}

// A linkVisit identifies a link and the subquery applied to it, so that each pair is followed
// once.
type linkVisit struct {
	link graph.Value
	want *node
}

// result builds the result of q from the tree's result for q.query, which must have no cycle
// of links.
func (q parsedQuery) result(found *graph.Graph) (*resultNode, error) {
	a := resultBuilder{root: &resultNode{Node: graph.Node{Kind: graph.KindBranch, Children: found}}, followed: map[linkVisit]bool{}}
	a.visit(a.root, &node{fields: childrenField, children: q.nodes})
	for i := 0; i < len(a.pendingLinks); i++ {
		a.visit(a.root, a.pendingLinks[i].fromRoot())
	}
	if a.err != nil {
		return nil, &wire.Error{Code: wire.BadQuery, Message: a.err.Error()}
	}
	return a.root, nil
}

// fromRoot returns a query that applies the link's subquery at the link's target.
func (f pendingLink) fromRoot() *node {
	want := *f.want
	want.fields &^= endField
	for i, k := range slices.Backward(f.path) {
		want.key = k
		// A filter may link to a plain collection, which must not get the filter's prefix flag.
		if i == len(f.path)-1 && !k.is(tagObject) {
			want.fields &^= prefixField
		}
		want = node{fields: childrenField, children: []node{want}}
	}
	return &want
}

// child returns the child at a key, and adds it to the result if it is not there yet.
func (s *resultNode) child(k wireKey) *resultNode {
	if s.children[k] == nil {
		if s.children == nil {
			s.children = map[wireKey]*resultNode{}
		}
		s.children[k] = &resultNode{Node: s.lookUp(k)}
	}
	return s.children[k]
}

// lookUp returns the tree's node at a key of s, without adding it to the result.
func (s *resultNode) lookUp(k wireKey) graph.Node {
	if stored, ok := k.treeKey(); ok && s.Kind == graph.KindBranch {
		return s.Children.Lookup(stored)
	}
	return graph.Node{Kind: graph.KindAbsent}
}

func (s *resultNode) present() bool { return s.Kind >= graph.KindLeaf }

func (s *resultNode) isLink() bool {
	return s.Kind == graph.KindLeaf && s.Value.Type() == graph.TypeLink
}

func (a *resultBuilder) wireKey(stored string) wireKey {
	k, err := wireKeyOf(stored)
	a.err = cmp.Or(a.err, err)
	return k
}

// visit adds to the result what a query node asks of s.
func (a *resultBuilder) visit(s *resultNode, want *node) {
	s.prefix = s.prefix || want.has(prefixField)
	if s.isLink() {
		path := a.target(s)
		if v := (linkVisit{s.Value, want}); !a.followed[v] {
			a.followed[v] = true
			a.pendingLinks = append(a.pendingLinks, pendingLink{path, want})
		}
		return
	}
	if want.isLeaf() {
		a.addSubtree(s)
	}
	for i := range want.children {
		if n := &want.children[i]; n.has(endField) {
			a.addWindow(s, n)
		} else {
			child := s.child(n.key)
			child.named = true
			a.visit(child, n)
		}
	}
}

// target returns a link's path as Graffy keys, and stores it in link.path.
func (a *resultBuilder) target(link *resultNode) []wireKey {
	if link.path == nil {
		link.path = []wireKey{}
		for _, k := range link.Value.Path() {
			link.path = append(link.path, a.wireKey(k))
		}
	}
	return link.path
}

// addSubtree adds everything under s to the result, without following links.
func (a *resultBuilder) addSubtree(s *resultNode) {
	if s.whole {
		return
	}
	s.whole = true
	if s.isLink() {
		a.target(s)
	} else if s.Kind == graph.KindBranch {
		s.spans = append(s.spans, everything)
		for _, k := range a.keys(s, subtreeQuery) {
			a.addSubtree(s.child(k))
		}
	}
}

// keys returns the keys of the rows of s that lie in the given ranges of the tree, in Graffy's
// order.
func (a *resultBuilder) keys(s *resultNode, ranges query.Query) (keys []wireKey) {
	for _, r := range ranges {
		for row := range s.Children.Rows(r.Key, r.End, r.Count, s == a.root) {
			keys = append(keys, a.wireKey(row.Key))
		}
	}
	slices.Sort(keys)
	return keys
}

// addWindow adds a range of s to the result. If s has cursors, the range is taken from the
// cursors, because a client looks for it there.
func (a *resultBuilder) addWindow(s *resultNode, want *node) {
	cursors := resultNode{Node: s.lookUp(minKey)}
	switch {
	case cursors.Kind == graph.KindBranch:
		s.mixed = s.mixed || len(a.keys(s, want.rows(query.Node{}))) > 0
		a.addRows(s.child(minKey), want)
	case cursors.isLink():
		a.visit(s.child(minKey), &node{fields: childrenField, children: []node{*want}})
		fallthrough
	default:
		a.addRows(s, want)
	}
}

// addRows adds the rows of s that fall in a window, and records the span that they cover.
func (a *resultBuilder) addRows(s *resultNode, want *node) {
	covered, backwards := want.window()
	keys := a.keys(s, want.rows(query.Node{}))
	full := want.limit > 0 && len(keys) >= want.limit
	switch {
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
		a.visit(row, want)
	}
}
