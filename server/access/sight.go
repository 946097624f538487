package access

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/tree"
)

// A sight decides what a viewer sees of one state of the tree.
//
// A value or a link is visible if its rule allows. A branch is also visible if anything
// under it is, which then is its witness. The links of an index go with their rows.
type sight struct {
	*Viewer
	ctx context.Context
	// root is read to decide.
	root     tree.Node
	verdicts map[verdictKey]bool
	indexes  map[string]*tree.Declared
	err      error
}

type verdictKey struct {
	clause *clause
	path   string
}

func (cl *clause) verdictAt(path key.Path) verdictKey {
	return verdictKey{cl, strings.Join(path[:cl.needs], "\x00")}
}

func (v *Viewer) newSight(ctx context.Context, root tree.Node) *sight {
	return &sight{Viewer: v, ctx: ctx, root: root, verdicts: map[verdictKey]bool{}, indexes: map[string]*tree.Declared{}}
}

// failure returns why the sight's decisions cannot be trusted, if they cannot.
func (s *sight) failure() error { return cmp.Or(s.err, s.root.Err(), s.ctx.Err()) }

// holds evaluates a read clause for a path that has the keys which it needs.
func (s *sight) holds(cl *clause, path key.Path) bool {
	k := cl.verdictAt(path)
	verdict, known := s.verdicts[k]
	if !known {
		verdict = s.decide(cl, path, s.root, tree.Node{})
		s.verdicts[k] = verdict
	} else if s.trace != nil {
		s.decide(cl, path, s.root, tree.Node{}) // so that the trace has this path too
	}
	return verdict
}

// index returns the declared index that a path is in, or nil.
func (s *sight) index(path key.Path) *tree.Declared {
	if len(path) == 0 {
		return nil
	}
	d, known := s.indexes[path[0]]
	if !known {
		var err error
		d, err = tree.IndexAt(s.root, path[0])
		s.indexes[path[0]] = d
		s.err = cmp.Or(s.err, err)
	}
	return d
}

// granted reports whether the rule of a place allows reading. An index needs none.
func (s *sight) granted(p place) bool {
	if p.clause == nil || len(p.clause.pattern) == 0 && s.index(p.path) != nil {
		isIndex := s.index(p.path) != nil
		// Where deeper rules may yet make it visible, visible has the last word.
		if !isIndex && p.uniform() {
			s.traceNoRule(decision.Read, p)
		}
		return isIndex
	}
	return s.holds(p.clause, p.path)
}

// open reports whether all that is at a place, or may come to be, is visible.
func (s *sight) open(p place) bool {
	if len(p.path) > 0 && key.IsReserved(p.path[0]) {
		return false
	}
	return s.unlimited || len(p.path) > 0 && p.uniform() && s.index(p.path) == nil && s.granted(p)
}

// visible reports whether the viewer sees n, which is at a place. The keys that are
// asked of it are the likeliest witnesses, and spare a scan.
func (s *sight) visible(p place, n graph.Node, asked query.Query) bool {
	seen := s.isGrantedOrWitnessed(p, n, asked)
	if !seen && p.clause == nil && n.Kind >= graph.KindLeaf && !p.uniform() {
		s.traceNoRule(decision.Read, p)
	}
	return seen
}

func (s *sight) isGrantedOrWitnessed(p place, n graph.Node, asked query.Query) bool {
	switch d := s.index(p.path); {
	case n.Kind < graph.KindLeaf || key.IsReserved(p.path[0]):
		return false
	case n.Kind == graph.KindLeaf && d != nil:
		return s.granted(p) && s.revealed(d, p.path[1:], n.Value.Path())
	case (d == nil || len(p.path) == 1) && s.granted(p):
		return true
	case n.Kind == graph.KindLeaf:
		return false
	}
	for _, want := range asked {
		if child := p.child(want.Key); !want.IsRange() && s.visible(child, s.root.Get(child.path...).Look(), want.Children) {
			return true
		}
	}
	for row := range s.candidates(p, s.root, key.Min, key.Max, false, 1) {
		if s.visible(p.child(row.Key), row, nil) {
			return true
		}
	}
	return false
}

// revealed reports whether the viewer may know what a link in an index says of a row.
func (s *sight) revealed(d *tree.Declared, at, target key.Path) bool {
	if s.unlimited {
		return true
	}
	return !slices.ContainsFunc(d.Reveals(at, target), func(path key.Path) bool { return !s.granted(s.reading.start().at(path)) })
}

// candidates yields the children of a branch, in the tree of a root, that may be visible.
// Where the rules would hide any key that they do not name, it looks at no others.
func (s *sight) candidates(p place, root tree.Node, from, to string, reverse bool, batch int) iter.Seq[graph.Node] {
	branch := root.Get(p.path...)
	if s.anyKey(p) {
		return branch.Rows(from, to, reverse, batch)
	}
	keys := p.literals()
	if reverse {
		slices.Reverse(keys)
	}
	return func(yield func(graph.Node) bool) {
		for _, k := range keys {
			if from <= k && k < to && !yield(withKey(branch.Get(k).Look(), k)) {
				return
			}
		}
	}
}

func withKey(n graph.Node, k string) graph.Node {
	n.Key = k
	return n
}

// anyKey reports whether something may be visible under a child of p, whatever its key.
func (s *sight) anyKey(p place) bool {
	if len(p.path) == 0 { // where indexes are, which need no rule
		return true
	}
	inherits := true
	for _, j := range p.ahead {
		if j.variable == nil {
			continue
		}
		for _, cl := range slices.Concat(j.variable.clauses, j.variable.below) {
			if cl.needs > len(p.path) || s.holds(cl, p.path) {
				return true
			}
		}
		inherits = inherits && j.variable.clause() == nil
	}
	return inherits && s.granted(p)
}
