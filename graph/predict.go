package graph

import (
	"errors"
	"fmt"

	"github.com/winnow-sync/winnow/graph/key"
)

// Creates reports whether w leaves a node where there is none. Deleting under a
// row that does not exist must not create the row.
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
	// Without overflow, the sum is below v exactly when by is negative.
	if (sum < v.Int()) != (by.Int() < 0) {
		return v, fmt.Errorf("%s plus %s overflows a 64-bit integer", v, by)
	}
	return Int(sum), nil
}

// Predict returns g, which must be at clock zero, as a server would leave it after
// a write to the root, as far as g can tell. It assumes that conditions hold. If g
// shows that the server will reject the write, nothing changes.
func (g *Graph) Predict(w Write) *Graph {
	next := g.Snapshot()
	if w.Op == OpReplace {
		next.Put(New(Range(key.Min, key.ReservedFrom, 0), Range(key.ReservedTo, key.Max, 0)))
	}
	if err := next.predictChildren(nil, w); err != nil {
		return g.Snapshot()
	}
	return next
}

var errWillBeRejected = errors.New("the write will be refused")

func (g *Graph) predictChildren(path key.Path, w Write) error {
	for k, child := range w.Children {
		if err := g.predict(path, k, child); err != nil {
			return err
		}
	}
	return nil
}

// predict applies w to the key k of the branch at parent. It returns an error if the
// server will reject w.
func (g *Graph) predict(parent key.Path, k string, w Write) error {
	path := parent.Child(k)
	old := g.Lookup(path...)
	switch {
	case len(parent) == 0 && key.IsReserved(k),
		w.Op == OpMerge && old.Value.typ == TypeLink,
		w.Op == OpIncrement && old.Kind == KindBranch:
		return errWillBeRejected
	case w.Op == OpMerge && old.Kind == KindBranch:
		return g.predictChildren(path, w)
	case w.Op == OpDelete:
		g.PutAt(parent, Absent(k, 0))
	case !w.Creates():
		// The write leaves the key as it is.
	case w.Op == OpIncrement && old.Kind == KindUnknown:
		// The sum is unknown too.
	case w.Op == OpMerge && old.Kind == KindUnknown:
		// The key may already be a branch, so its other children stay unknown.
		g.PutAt(parent, Branch(k, 0))
		return g.predictChildren(path, w)
	case w.Op == OpMerge || w.Op == OpReplace:
		g.PutAt(parent, Branch(k, 0, Range(key.Min, key.Max, 0)))
		return g.predictChildren(path, w)
	case w.Op == OpIncrement && old.Kind == KindLeaf:
		sum, err := old.Value.Plus(w.Value)
		if err != nil {
			return err
		}
		g.PutAt(parent, Leaf(k, sum, 0))
	default:
		g.PutAt(parent, Leaf(k, w.Value, 0))
	}
	return nil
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
