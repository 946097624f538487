package graph

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

var (
	// ErrIncomplete is returned when a result is requested from a graph that does not
	// know all of it.
	ErrIncomplete = errors.New("the result is not fully known")
	// ErrTooLarge is returned for a result with too many nodes.
	ErrTooLarge = errors.New("the result is too large")
)

// MaxResultNodes bounds a result with its links expanded. A small graph whose
// links lead back into it can expand exponentially with the query's depth.
const MaxResultNodes = 5_000_000

// TooLarge returns the error, which matches [ErrTooLarge], for a result with more
// than a number of nodes.
func TooLarge(nodes int) error {
	return fmt.Errorf("%w: it has more than %d nodes; ask for fewer rows or follow fewer links", ErrTooLarge, nodes)
}

// Exceeds reports whether g has more than a number of present keys, at any depth.
// It takes constant time if g's size alone rules that out.
func (g *Graph) Exceeds(nodes int) bool {
	if g.Size()/slotBytes <= nodes {
		return false // Each present key takes at least slotBytes.
	}
	return !g.share().fits(&nodes)
}

// fits subtracts the present keys in b, at any depth, from *room. It stops and reports
// false as soon as *room is negative.
func (b *branch) fits(room *int) bool {
	b.each(func(s span) bool {
		if s.present() {
			*room--
		}
		if *room >= 0 && s.kind == KindBranch {
			return s.children.fits(room)
		}
		return *room >= 0
	})
	return *room >= 0
}

// A shaper gives a graph the shape of a query.
type shaper struct {
	root  *branch
	nodes int      // visited so far
	path  key.Path // of the current node, in the result
}

// A resultNode is the state of a key after links and aliases have been followed,
// together with the query node that asked for it.
type resultNode struct {
	state
	want *query.Node
}

var everyRow = &query.Node{End: key.Max}

// shape reads q from g, and returns a shaper for the answer and the result's root.
func shape(g *Graph, q query.Query) (*shaper, resultNode, error) {
	known, unknown, err := g.Get(q)
	if err != nil {
		return nil, resultNode{}, err
	}
	if len(unknown) > 0 {
		return nil, resultNode{}, fmt.Errorf("%w: it lacks %.200s", ErrIncomplete, unknown)
	}
	s := &shaper{root: known.share()}
	root := resultNode{
		state: state{kind: KindBranch, children: s.root},
		want:  &query.Node{Children: q, Exists: true},
	}
	return s, root, nil
}

// window returns the range that was asked of p, if its result is a list.
func (p resultNode) window() *query.Node {
	if q := p.want.Children; len(q) == 1 && q[0].IsRange() {
		return &q[0]
	}
	return nil
}

// resolve follows want's alias, or st if it is a link that want follows, to the end of
// the chain. The loop ends because Get has already checked for cycles.
func (s *shaper) resolve(st state, want *query.Node) resultNode {
	path := want.Alias
	if path != nil {
		st = state{kind: KindBranch, children: s.root}
	}
	for {
		switch {
		case st.value.typ == TypeLink && (len(path) > 0 || !want.IsWhole()):
			path = append(st.value.Path(), path...)
			st = state{kind: KindBranch, children: s.root}
		case len(path) == 0:
			return resultNode{st, want}
		case st.kind != KindBranch:
			return resultNode{state{kind: KindAbsent}, want}
		default:
			st = st.children.stateOf(path[0])
			path = path[1:]
		}
	}
}

// eachChild visits the rows of a window, the fields that were asked for, or every key
// of a whole branch. A child can be absent only if it is a field or a dangling link.
func (s *shaper) eachChild(p resultNode, visit func(k string, child resultNode) error) (err error) {
	enter := func(k string, st state, want *query.Node) error {
		s.nodes++
		if s.nodes > MaxResultNodes {
			return TooLarge(MaxResultNodes)
		}
		s.path = append(s.path, k)
		err := visit(k, s.resolve(st, want))
		s.path = s.path[:len(s.path)-1]
		return err
	}
	window := p.window()
	if p.want.IsWhole() {
		window = everyRow
	}
	if window != nil {
		p.children.rows(window.Key, window.End, window.Count, p.children == s.root, func(row span) bool {
			err = enter(row.key(), row.state, window)
			return err == nil
		})
		return err
	}
	for i := range p.want.Children {
		want := &p.want.Children[i]
		// Only Query.Add makes overlapping nodes, and it sorts them next to each other.
		if want.IsRange() || i > 0 && p.want.Children[i-1].Key == want.Key {
			return fmt.Errorf("%w at %s: parts that overlap have no one shape; give each an alias", query.ErrInvalid, s.path)
		}
		if err := enter(want.Key, p.children.stateOf(want.Key), want); err != nil {
			return err
		}
	}
	return nil
}
