package tree

import (
	"cmp"
	"math"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
)

// A branch has children to read. It is stored, or it is a part of the mirror.
type branch interface {
	// child returns the zero entry if there is none.
	child(k string) (entry, error)
	// children returns the children in [from, to): all of them, the first count, or in
	// descending order the last -count.
	children(from, to string, count int) ([]entry, error)
}

// limited cuts rows that are in order down to what children returns.
func limited(rows []entry, count int) []entry {
	if count < 0 {
		slices.Reverse(rows)
	}
	if count != 0 {
		rows = rows[:min(max(count, -count), len(rows))]
	}
	return rows
}

// A content is what an entry holds: a branch, or else a value.
type content struct {
	branch branch
	value  graph.Value
}

type storedBranch struct {
	*reader
	id repo.ID
}

func (b storedBranch) child(k string) (entry, error) {
	e, err := b.reader.child(b.id, k)
	if err == nil && e.id != 0 {
		err = b.loadContent(&e)
	}
	return e, err
}

func (b storedBranch) children(from, to string, count int) ([]entry, error) {
	rows, err := b.reader.children(b.id, from, to, count)
	for i := 0; i < len(rows) && err == nil; i++ {
		err = b.loadContent(&rows[i])
	}
	return rows, err
}

func (r *reader) loadContent(e *entry) (err error) {
	*e, err = r.complete(*e)
	if err == nil && e.form == formLeaf {
		e.content.value, err = leafValue(e.datatype, e.value)
	} else {
		e.content.branch = storedBranch{r, e.id}
	}
	return err
}

// A rootBranch is the root as queries see it. It has $primitives and $types, leaves the server's
// keys out of ranges, and hides the indexes that are not ready.
type rootBranch struct {
	storedBranch
	mirror func() *mirror
}

func (b rootBranch) child(k string) (entry, error) {
	if k == primitivesKey || k == typesKey {
		return branchEntry(k, b.mirror().top(k)), nil
	}
	if hidden, err := b.unfinishedIndexes(k, key.After(k)); len(hidden) > 0 || err != nil {
		return entry{}, err
	}
	return b.storedBranch.child(k)
}

func (b rootBranch) children(from, to string, count int) ([]entry, error) {
	hidden, err := b.unfinishedIndexes(from, to)
	if err != nil {
		return nil, err
	}
	// No tree has so many rows, and adding to more could overflow.
	count = max(-math.MaxInt32, min(count, math.MaxInt32))
	rows, err := b.unreserved(from, to, count+cmp.Compare(count, 0)*len(hidden))
	rows = slices.DeleteFunc(rows, func(e entry) bool { return slices.Contains(hidden, e.key) })
	if count != 0 {
		rows = rows[:min(len(rows), max(count, -count))]
	}
	return rows, err
}

func (b rootBranch) unreserved(from, to string, count int) (rows []entry, err error) {
	parts := [...][2]string{{from, min(to, key.ReservedFrom)}, {max(from, key.ReservedTo), to}}
	if count < 0 {
		slices.Reverse(parts[:])
	}
	for _, part := range parts {
		left := count - len(rows)
		if count <= 0 {
			left = min(0, count+len(rows))
		}
		if err == nil && (left != 0 || count == 0) {
			var more []entry
			more, err = b.storedBranch.children(part[0], part[1], left)
			rows = append(rows, more...)
		}
	}
	return rows, err
}

// answer returns what q asks of a branch, without following links.
func answer(b branch, q query.Query) (*graph.Graph, error) {
	g := new(graph.Graph)
	for i := range q {
		var err error
		if want := &q[i]; want.IsRange() {
			err = answerRange(g, b, want)
		} else {
			err = answerKey(g, b, want)
		}
		if err != nil {
			return nil, err
		}
	}
	return g, nil
}

func answerKey(g *graph.Graph, b branch, want *query.Node) error {
	e, err := b.child(want.Key)
	if err != nil || e.form == formUnread {
		g.PutAt(nil, graph.Absent(want.Key, 0))
		return err
	}
	n, err := answerEntry(e, want)
	g.PutAt(nil, n)
	return err
}

func answerRange(g *graph.Graph, b branch, want *query.Node) error {
	rows, err := b.children(want.Key, want.End, want.Count)
	_, isRoot := b.(rootBranch)
	g.PutWindow(want, func(yield func(graph.Node) bool) {
		for i := 0; i < len(rows) && err == nil; i++ {
			var n graph.Node
			n, err = answerEntry(rows[i], want)
			if !yield(n) {
				return
			}
		}
	}, isRoot)
	return err
}

func answerEntry(e entry, want *query.Node) (n graph.Node, err error) {
	n = graph.Leaf(e.key, e.content.value, 0)
	if e.content.branch != nil {
		n.Kind = graph.KindBranch
		n.Children, err = answer(e.content.branch, want.Target(nil))
	}
	return n, err
}
