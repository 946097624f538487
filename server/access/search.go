package access

import (
	"fmt"
	"iter"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
)

// answerSearch answers q under the key for searches, where a path is a text and then
// that of a word index's group. The way to a group is there whether or not the group
// is, so that it gives nothing away.
func (f filter) answerSearch(path key.Path, q query.Query) *graph.Graph {
	var d *tree.Declared
	if len(path) >= 2 {
		// What is absent or hidden may yet turn out to be a word index.
		d = f.index(path[1:])
		if (d == nil || len(d.Words) == 0) && len(path) == 2 && f.shows(path[1]) {
			f.err = fmt.Errorf("%w: %.100s is not a word index; declare one over it with words, and search that", query.ErrInvalid, path[1:])
		}
	}
	leadsOn := len(path) < 2 || d != nil && len(path)-2 < d.Groups()
	found := func(from, to string, reverse bool) iter.Seq[graph.Node] {
		return func(yield func(graph.Node) bool) {
			if leadsOn || d == nil || !f.unlimited && !f.granted(f.reading.start().at(path[1:])) {
				return
			}
			for row := range d.Search(f.root, path[2:], path[0], from, to, reverse) {
				if f.revealed(d, path[2:], row.Value.Path()) && !yield(row) {
					return
				}
			}
		}
	}
	g := new(graph.Graph)
	for i := range q {
		switch want := &q[i]; {
		case leadsOn && want.IsRange():
			f.err = errListing
		case leadsOn:
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: want.Key, Children: f.answerSearch(path.Child(want.Key), want.Target(nil))})
		case want.IsRange():
			g.PutWindow(want, found(want.Key, want.End, want.Count < 0), false)
		default:
			g.PutWindow(&query.Node{Key: want.Key, End: key.After(want.Key)}, found(want.Key, key.After(want.Key), false), false)
		}
	}
	return g
}

// shows reports whether the viewer sees a top-level key.
func (f filter) shows(k string) bool {
	n := f.root.Get(k).Look()
	return n.Kind >= graph.KindLeaf && (f.unlimited || f.visible(f.reading.start().child(k), n, nil))
}

var errListing = fmt.Errorf("%w: a search is a window over a word index, with a key for each level of its groups", query.ErrInvalid)
