package graph

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

var (
	// ErrIncomplete is returned for shaping a result from a graph that does not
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
// It takes constant time unless g is near that.
func (g *Graph) Exceeds(nodes int) bool { return g.Size()/slotBytes > nodes && !g.share().fits(&nodes) }

func (b *branch) fits(room *int) bool {
	b.each(func(s span) bool {
		if s.present() {
			*room--
		}
		return *room >= 0 && (s.kind != KindBranch || s.kids.fits(room))
	})
	return *room >= 0
}

// A shaper gives a graph the shape of a query.
type shaper struct {
	root  *branch
	nodes int
	path  key.Path // of the part being shaped, in the result
}

// A part is a node of the result: what is there, once links and aliases are
// followed, and what was asked of it.
type part struct {
	fact
	want *query.Node
}

var everyRow = &query.Node{End: key.Max}

// shape returns the root of the result of q.
func shape(g *Graph, q query.Query) (*shaper, part, error) {
	known, unknown, err := g.Get(q)
	if err == nil && len(unknown) > 0 {
		err = fmt.Errorf("%w: it lacks %.200s", ErrIncomplete, unknown)
	}
	root := known.share()
	return &shaper{root: root}, part{fact{kind: KindBranch, kids: root}, &query.Node{Children: q, Exists: true}}, err
}

// window returns the range that was asked of p, if its result is a list.
func (p part) window() *query.Node {
	if q := p.want.Children; len(q) == 1 && q[0].IsRange() {
		return &q[0]
	}
	return nil
}

// resolve follows f if it is a link that want follows. Get has shown that the
// links end.
func (s *shaper) resolve(f fact, want *query.Node) part {
	path := want.Alias
	if path != nil {
		f = fact{kind: KindBranch, kids: s.root}
	}
	for {
		switch {
		case f.value.typ == TypeLink && (len(path) > 0 || !want.IsWhole()):
			f, path = fact{kind: KindBranch, kids: s.root}, append(f.value.Path(), path...)
		case len(path) == 0:
			return part{f, want}
		case f.kind != KindBranch:
			return part{fact{kind: KindAbsent}, want}
		default:
			f, path = f.kids.at(path[0]).fact, path[1:]
		}
	}
}

// children visits the rows of a window, the fields that were asked for, or all
// that is in a whole branch. Only fields can be absent, and rows that dangle.
func (s *shaper) children(p part, visit func(k string, child part) error) (err error) {
	enter := func(k string, f fact, want *query.Node) error {
		s.nodes++
		if s.nodes > MaxResultNodes {
			return TooLarge(MaxResultNodes)
		}
		s.path = append(s.path, k)
		err := visit(k, s.resolve(f, want))
		s.path = s.path[:len(s.path)-1]
		return err
	}
	window := p.window()
	if p.want.IsWhole() {
		window = everyRow
	}
	if window != nil {
		p.kids.rows(window.Key, window.End, window.Count, p.kids == s.root, func(row span) bool {
			err = enter(row.key(), row.fact, window)
			return err == nil
		})
		return err
	}
	for i := range p.want.Children {
		want := &p.want.Children[i]
		// Add, the one way to make overlapping nodes, sorts them together.
		if want.IsRange() || i > 0 && p.want.Children[i-1].Key == want.Key {
			return fmt.Errorf("%w at %s: parts that overlap have no one shape; give each an alias", query.ErrInvalid, s.path)
		}
		if err := enter(want.Key, p.kids.at(want.Key).fact, want); err != nil {
			return err
		}
	}
	return nil
}
