package graph

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
)

// Creates reports whether w leaves a node where there is none. Deleting under a
// row that does not exist must not conjure up the row.
func (w Write) Creates() bool {
	if w.Op != OpMerge {
		return w.Op != OpKeep && w.Op != OpDelete
	}
	for _, child := range w.Children {
		if child.Creates() {
			return true
		}
	}
	return len(w.Children) == 0
}

// Plus returns the sum of two numbers, which is an integer if both are.
func (v Value) Plus(by Value) (Value, error) {
	switch {
	case v.typ != TypeInt && v.typ != TypeFloat:
		return v, fmt.Errorf("%s is not a number, and cannot be incremented", v.describe())
	case v.typ == TypeFloat || by.typ == TypeFloat:
		v = Float(v.Float() + by.Float())
		return v, v.Check()
	}
	sum := v.Int() + by.Int()
	if sum < v.Int() != (by.Int() < 0) {
		return v, fmt.Errorf("%s plus %s overflows a 64-bit integer", v, by)
	}
	return Int(sum), nil
}

// Predict returns g, which must be at clock zero, as a server would leave it after
// a write to the root, as far as g can tell. Conditions are taken to hold. A write
// that g shows to be refused changes nothing.
func (g *Graph) Predict(w Write) *Graph {
	next := g.Snapshot()
	if w.Op == OpReplace {
		next.Put(New(Range(key.Min, key.ReservedFrom, 0), Range(key.ReservedTo, key.Max, 0)))
	}
	if next.predictChildren(nil, w) != nil {
		return g.Snapshot()
	}
	return next
}

var errForeseen = errors.New("the write will be refused")

func (g *Graph) predictChildren(path key.Path, w Write) error {
	for k, child := range w.Children {
		if err := g.predict(path, k, child); err != nil {
			return err
		}
	}
	return nil
}

func (g *Graph) predict(parent key.Path, k string, w Write) (err error) {
	path := parent.Child(k)
	switch old := g.Lookup(path...); {
	case len(parent) == 0 && key.IsReserved(k), w.Op == OpMerge && old.Value.typ == TypeLink, w.Op == OpIncrement && old.Kind == KindBranch:
		return errForeseen
	case w.Op == OpMerge && old.Kind == KindBranch:
		return g.predictChildren(path, w)
	case w.Op == OpDelete:
		g.PutAt(parent, Absent(k, 0))
	case !w.Creates(), w.Op == OpIncrement && old.Kind == KindUnknown:
	case w.Op == OpMerge && old.Kind == KindUnknown:
		g.PutAt(parent, Branch(k, 0))
		return g.predictChildren(path, w)
	case w.Op == OpMerge || w.Op == OpReplace:
		g.PutAt(parent, Branch(k, 0, Range(key.Min, key.Max, 0)))
		return g.predictChildren(path, w)
	default:
		if w.Op == OpIncrement && old.Kind == KindLeaf {
			w.Value, err = old.Value.Plus(w.Value)
		}
		g.PutAt(parent, Leaf(k, w.Value, 0))
	}
	return err
}

// Closed returns a copy of g, at clock zero, in which whatever g does not know is
// absent.
func (g *Graph) Closed() *Graph {
	closed := New(Range(key.Min, key.Max, 0))
	for n := range g.Nodes() {
		n.Clock = 0
		if n.Kind == KindBranch {
			n.Children = n.Children.Closed()
		}
		closed.PutAt(nil, n)
	}
	return closed
}
