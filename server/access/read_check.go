package access

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/decision"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/tree"
)

// A readCheck decides what a viewer sees of one state of the tree.
//
// A value or a link is visible if its rule allows reading it. A branch is also visible if any
// node under it is; that node is the branch's witness. A link in an index is visible if the
// fields that it gives away are.
type readCheck struct {
	*Viewer
	ctx context.Context
	// root is the state that conditions read.
	root     tree.Node
	verdicts map[verdictKey]bool
	indexes  map[string]*tree.Declared
	err      error
	// scannedWitness is the first witness that a scan has found, which is the deepest one.
	scannedWitness key.Path
	// ask, unless nil, gives the verdicts of clauses and on witnesses.
	ask verdict.Ask
	// place, unless nil, is the part of the answer for which other paths are being judged.
	place key.Path
}

type verdictKey struct {
	clause *clause
	path   string
}

func (cl *clause) verdictAt(path key.Path) verdictKey {
	return verdictKey{cl, verdict.Join(path[:cl.keysUsed])}
}

func (v *Viewer) newReadCheck(ctx context.Context, root tree.Node) *readCheck {
	return &readCheck{Viewer: v, ctx: ctx, root: root, verdicts: map[verdictKey]bool{}, indexes: map[string]*tree.Declared{}}
}

// failure returns why the check's decisions cannot be trusted, if they cannot.
func (c *readCheck) failure() error { return cmp.Or(c.err, c.root.Err(), c.ctx.Err()) }

// holds returns the verdict of a read clause for a path, which has at least the keys that it uses.
func (c *readCheck) holds(cl *clause, path key.Path) bool {
	if c.ask != nil {
		return c.askAbout(verdict.Question{Rule: cl.number, Path: path[:cl.keysUsed]}, cl.scope(path))
	}
	k := cl.verdictAt(path)
	holds, known := c.verdicts[k]
	if !known {
		holds = c.decide(cl, path, c.root, tree.Node{})
		c.verdicts[k] = holds
	} else if c.trace != nil {
		c.decide(cl, path, c.root, tree.Node{}) // so that the trace has this path too
	}
	return holds
}

// askAbout returns the verdict on a question that decides what is seen under a path.
func (c *readCheck) askAbout(q verdict.Question, place key.Path) bool {
	if c.place != nil {
		place = c.place
	}
	holds, err := c.ask(c.ctx, q, place)
	c.err = cmp.Or(c.err, err)
	return holds
}

// setPlace makes the verdicts that follow count for a place, until the caller calls done. It does
// nothing if a place is set already.
func (c *readCheck) setPlace(place key.Path) (done func()) {
	outer := c.place
	if outer == nil {
		c.place = place
	}
	return func() { c.place = outer }
}

// indexOf returns the declared index that a path is in, or nil.
func (c *readCheck) indexOf(path key.Path) *tree.Declared {
	if len(path) == 0 {
		return nil
	}
	d, known := c.indexes[path[0]]
	if !known {
		var err error
		d, err = index.At(c.root, path[0])
		c.indexes[path[0]] = d
		c.err = cmp.Or(c.err, err)
	}
	return d
}

// allowed reports whether the rule of a position allows reading. An index needs none.
func (c *readCheck) allowed(p position) bool {
	if p.clause == nil || len(p.clause.pattern) == 0 && c.indexOf(p.path) != nil {
		isIndex := c.indexOf(p.path) != nil
		// Where deeper rules may yet make it visible, visible has the last word.
		if !isIndex && p.hasNoDeeperRule() {
			c.traceNoRule(decision.Read, p)
		}
		return isIndex
	}
	return c.holds(p.clause, p.path)
}

// allVisible reports whether all that is at a position, or may come to be, is visible.
func (c *readCheck) allVisible(p position) bool {
	if len(p.path) > 0 && key.IsReserved(p.path[0]) {
		return false
	}
	return c.unrestricted || len(p.path) > 0 && p.hasNoDeeperRule() && c.indexOf(p.path) == nil && c.allowed(p)
}

// visible reports whether the viewer sees n, which is at a position. The children that the
// query asks for are the likeliest witnesses, so they are tried before a scan.
func (c *readCheck) visible(p position, n graph.Node, asked query.Query) bool {
	seen := c.isAllowedOrWitnessed(p, n, asked)
	if !seen && p.clause == nil && n.Kind >= graph.KindLeaf && !p.hasNoDeeperRule() {
		c.traceNoRule(decision.Read, p)
	}
	return seen
}

func (c *readCheck) isAllowedOrWitnessed(p position, n graph.Node, asked query.Query) bool {
	switch d := c.indexOf(p.path); {
	case n.Kind < graph.KindLeaf || key.IsReserved(p.path[0]):
		return false
	case n.Kind == graph.KindLeaf && d != nil:
		defer c.setPlace(p.path)()
		return c.allowed(p) && c.maySeeLink(d, p.path[1:], n.Value.Path())
	case (d == nil || len(p.path) == 1) && c.allowed(p):
		return true
	case n.Kind == graph.KindLeaf:
		return false
	case d == nil && p.hasNoDeeperRule() && c.trace == nil:
		return false // the verdict that has hidden the branch hides all that is under it
	case c.ask != nil:
		return c.askAbout(verdict.Question{Rule: witnessRule, Path: p.path, Hint: asked}, p.path)
	}
	return c.findWitness(p, asked)
}

// findWitness reports whether any child of the node at a position is visible.
func (c *readCheck) findWitness(p position, asked query.Query) bool {
	for _, want := range asked {
		if child := p.child(want.Key); !want.IsRange() && c.visible(child, c.root.Get(child.path...).Look(), want.Children) {
			return true
		}
	}
	// A query for the last rows is likely one for the newest, which are the slowest to go.
	fromEnd := slices.ContainsFunc(asked, func(want query.Node) bool { return want.Count < 0 })
	for row := range c.candidates(p, c.root, key.Min, key.Max, fromEnd, 1) {
		child := p.child(row.Key)
		if !c.visible(child, row, nil) {
			continue
		}
		if c.scannedWitness == nil {
			c.scannedWitness = child.path
		}
		return true
	}
	return false
}

// maySeeLink reports whether the viewer may know what a link in an index says of a row.
func (c *readCheck) maySeeLink(d *tree.Declared, at, target key.Path) bool {
	if c.unrestricted {
		return true
	}
	return !slices.ContainsFunc(d.Reveals(at, target), func(path key.Path) bool { return !c.allowed(c.reading.start().at(path)) })
}

// candidates yields the children of a branch that may be visible, as a root has them.
// If the rules hide every key that they do not name, it looks only at the named keys.
func (c *readCheck) candidates(p position, root tree.Node, from, to string, reverse bool, batch int) iter.Seq[graph.Node] {
	branch := root.Get(p.path...)
	if c.anyKeyMayShow(p) {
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

// anyKeyMayShow reports whether something may be visible under a child of p, whatever its key.
func (c *readCheck) anyKeyMayShow(p position) bool {
	if len(p.path) == 0 { // indexes are at the top level, and need no rule
		return true
	}
	inherits := true
	for _, n := range p.reached {
		if n.variable == nil {
			continue
		}
		for _, cl := range slices.Concat(n.variable.clauses, n.variable.below) {
			if cl.keysUsed > len(p.path) || c.holds(cl, p.path) {
				return true
			}
		}
		inherits = inherits && n.variable.clause() == nil
	}
	return inherits && c.allowed(p)
}
