package index

import (
	"cmp"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Writer changes the indexes of a tree inside one commit.
type Writer struct {
	// Root is the tree with all that the commit has written so far.
	Root node.Node
	// Write adds to the commit. It may write the keys that belong to the server.
	Write func(graph.Write) error
}

// Maintain brings the indexes up to date with a commit's change. Before is the root of the
// tree before the commit. For each row that the change touches, it compares the links that
// the row had with those that it should have now.
func (w Writer) Maintain(c Catalog, change *graph.Graph, before node.Node) error {
	for _, name := range slices.Sorted(maps.Keys(c)) {
		if c[name].Upkeep == ByTrigger {
			continue
		}
		if err := w.maintain(c[name], change, before); err != nil {
			return err
		}
	}
	return nil
}

func (w Writer) maintain(d *Declared, change *graph.Graph, before node.Node) error {
	if d.losesSource(change, before) {
		// The old links are swept like any deleted branch, and every row counts as new.
		before = node.Node{}
		if err := w.Write(graph.Merge(nil).Replacing().At(d.Name)); err != nil {
			return err
		}
	}
	var stale []key.Path
	err := node.EachChanged(d.rows, change, before, func(row key.Path) error {
		outdated, err := w.relink(d.links(before.Get(row...)), d.links(w.Root.Get(row...)), row)
		stale = append(stale, outdated...)
		return err
	})
	if err := cmp.Or(err, before.Err(), w.Root.Err()); err != nil {
		return err
	}
	return w.DeleteLinks(stale)
}

// losesSource reports whether a change replaces or deletes the branch that holds all rows.
func (d *Declared) losesSource(change *graph.Graph, before node.Node) bool {
	for _, s := range d.rows {
		changed := change.Lookup(s.Text)
		if s.Variable || changed.Kind == graph.KindUnknown {
			break
		}
		before = before.Get(s.Text)
		change = changed.Children
		if changed.Kind != graph.KindBranch || change.Complete() {
			return before.Exists()
		}
	}
	return false
}

// relink writes the wanted links to a row that are not among the old ones. It returns the
// old links that are no longer wanted.
func (w Writer) relink(old, wanted []key.Path, row key.Path) (stale []key.Path, _ error) {
	id := func(path key.Path) string { return graph.Link(path...).Text() }
	kept := map[string]bool{}
	for _, path := range old {
		kept[id(path)] = false
	}
	for _, path := range wanted {
		if _, isOld := kept[id(path)]; isOld {
			kept[id(path)] = true
			continue
		}
		if err := w.Write(graph.Set(graph.Link(row...)).At(path...)); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(old, func(path key.Path) bool { return kept[id(path)] }), nil
}

// DeleteLinks deletes links of one index, and each group that they leave empty. It takes all
// links at once, since testing a group after each would step over those deleted before.
func (w Writer) DeleteLinks(links []key.Path) error {
	if len(links) == 0 {
		return nil
	}
	name := links[0][0]
	deletion := deletions(w.Root.Get(name), links)
	if err := w.Root.Err(); err != nil {
		return err
	}
	return w.Write(deletion.At(name))
}

// deletions returns the merge into a branch that deletes some paths under it, and the
// branches that this leaves empty.
func deletions(branch node.Node, paths []key.Path) graph.Write {
	depth := len(branch.Path())
	byChild := map[string][]key.Path{}
	for _, path := range paths {
		byChild[path[depth]] = append(byChild[path[depth]], path)
	}
	children := make(map[string]graph.Write, len(byChild))
	for k, paths := range byChild {
		children[k] = graph.Delete()
		if len(paths[0]) == depth+1 {
			continue
		}
		inner := deletions(branch.Get(k), paths)
		if leavesAChild(inner, branch.Get(k)) {
			children[k] = inner
		}
	}
	return graph.Merge(children)
}

func leavesAChild(w graph.Write, branch node.Node) bool {
	for row := range branch.Rows(key.Min, key.Max, false, 2) {
		if w.Children[row.Key].Op != graph.OpDelete {
			return true
		}
	}
	return false
}
