package propgraph

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
)

// View reads the graph at one clock. It holds no lock, and need not be closed. Reading
// something that does not exist gives nil or an empty result, not an error.
type View struct {
	// root returns the root of the tree. A root remembers its first failed read, so each
	// method call gets a root of its own.
	root func() tree.Node
}

// View returns the graph after the last commit. Reads of it fail once ctx has ended.
func (g *Graph) View(ctx context.Context) View {
	latest := g.tree.Latest()
	read := func(q query.Query) (*graph.Graph, error) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		ctx, leave, err := g.admit(ctx)
		if err != nil {
			return nil, err
		}
		defer leave()
		return latest.Shallow(ctx, q)
	}
	return View{func() tree.Node { return tree.NewNode(read) }}
}

// FetchNode returns a node. If attributes are named it has only those, and is nil unless
// it has one of them; every node has "key" and "kind".
func (v View) FetchNode(partition, kind, key string, attrs ...string) (*Node, error) {
	r, err := v.fetch(ref{partition, nodes, kind, key}, attrs)
	return r.node(), err
}

// FetchEdge is FetchNode for an edge, which always has its ends.
func (v View) FetchEdge(partition, kind, key string, attrs ...string) (*Edge, error) {
	r, err := v.fetch(ref{partition, edges, kind, key}, attrs)
	return r.edge(), err
}

func (v View) fetch(at ref, attrs []string) (*row, error) {
	if err := at.check(); err != nil {
		return nil, err
	}
	r, err := readRow(v.root(), at)
	if r == nil || len(attrs) == 0 {
		return r, err
	}
	has := func(name string) bool {
		return name == "key" || name == "kind" || r.fields[name].Type() != graph.TypeNull
	}
	if !slices.ContainsFunc(attrs, has) {
		return nil, nil
	}
	maps.DeleteFunc(r.fields, func(name string, _ graph.Value) bool {
		return !slices.Contains(attrs, name) && !slices.Contains(at.class.builtIn(), name)
	})
	return r, nil
}

// NodeKeys yields the keys of a partition's nodes of one kind in order, or an error.
func (v View) NodeKeys(partition, kind string) iter.Seq2[string, error] {
	return v.keys(ref{partition: partition, class: nodes, kind: kind})
}

// EdgeKeys is NodeKeys for edges.
func (v View) EdgeKeys(partition, kind string) iter.Seq2[string, error] {
	return v.keys(ref{partition: partition, class: edges, kind: kind})
}

func (v View) keys(of ref) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if err := of.checkKind(); err != nil {
			yield("", err)
			return
		}
		root := v.root()
		for child := range root.Get(of.kindPath()...).Children() {
			if !yield(child.Key, nil) {
				return
			}
		}
		if err := root.Err(); err != nil {
			yield("", err)
		}
	}
}

// names returns the keys of a branch.
func (v View) names(path ...string) (keys []string, _ error) {
	root := v.root()
	for child := range root.Get(path...).Children() {
		keys = append(keys, child.Key)
	}
	if root.Err() != nil {
		return nil, root.Err()
	}
	return keys, nil
}
