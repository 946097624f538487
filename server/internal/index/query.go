package index

import (
	"fmt"
	"iter"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Searcher answers the queries under [query.SearchKey] for one reader. A path there has the
// text to search for, then the name of a word index, then a key for each level of its groups.
// The rows of that path are the links to the matches.
type Searcher struct {
	Root node.Node
	// Index returns the index with a top-level key, or nil.
	Index func(name string) *Declared
	// SeesKey reports whether the reader sees anything at a top-level key.
	SeesKey func(name string) bool
	// MaySearch reports whether the reader may read the path of an index's group.
	MaySearch func(group key.Path) bool
	// MaySee reports whether the reader may learn that a row is in a group of an index.
	MaySee func(d *Declared, group, row key.Path) bool
}

var errListing = fmt.Errorf("%w: a search is a window over a word index, with a key for each level of its groups", query.ErrInvalid)

// Answer returns what q asks under the key for searches.
func (s Searcher) Answer(q query.Query) (*graph.Graph, error) { return s.answer(nil, q) }

func (s Searcher) answer(path key.Path, q query.Query) (*graph.Graph, error) {
	if len(path) < 2 {
		return s.answerAboveGroup(path, q)
	}
	text, name := path[0], path[1]
	d := s.Index(name)
	// A key that is absent or hidden is no error, since it may yet become a word index.
	if len(path) == 2 && (d == nil || len(d.Words) == 0) && s.SeesKey(name) {
		return nil, fmt.Errorf("%w: %.100s is not a word index; declare one over it with words, and search that", query.ErrInvalid, path[1:])
	}
	if d != nil && len(path)-2 < d.Groups() {
		return s.answerAboveGroup(path, q)
	}
	g := new(graph.Graph)
	for i := range q {
		window := &q[i]
		if !window.IsRange() {
			window = &query.Node{Key: window.Key, End: key.After(window.Key)}
		}
		g.PutWindow(window, s.matches(d, text, path[1:], window), false)
	}
	return g, nil
}

// answerAboveGroup answers for a path that only leads to groups. Every key there is a
// branch, whether or not the group exists, so that the answer tells nothing about the data.
func (s Searcher) answerAboveGroup(path key.Path, q query.Query) (*graph.Graph, error) {
	g := new(graph.Graph)
	for i := range q {
		want := &q[i]
		if want.IsRange() {
			return nil, errListing
		}
		children, err := s.answer(path.Child(want.Key), want.Target(nil))
		if err != nil {
			return nil, err
		}
		g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: want.Key, Children: children})
	}
	return g, nil
}

// matches yields the links in a window's range that the reader may see. The path of the group
// starts with the index's name.
func (s Searcher) matches(d *Declared, text string, group key.Path, window *query.Node) iter.Seq[graph.Node] {
	return func(yield func(graph.Node) bool) {
		if d == nil || !s.MaySearch(group) {
			return
		}
		for row := range d.Search(s.Root, group[1:], text, window.Key, window.End, window.Count < 0) {
			if s.MaySee(d, group[1:], row.Value.Path()) && !yield(row) {
				return
			}
		}
	}
}
