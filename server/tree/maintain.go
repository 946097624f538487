package tree

import (
	"cmp"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
)

// maintain is the last trigger of a commit: it brings the indexes up to date.
func (x *Txn) maintain() error {
	indexes, err := x.indexes()
	if len(indexes) == 0 {
		return err
	}
	change, after := x.change.Snapshot(), x.Root()
	for _, name := range slices.Sorted(maps.Keys(indexes)) {
		d, before := indexes[name], x.At(graph.Clock(x.start)).Root()
		if d.Upkeep == ByTrigger {
			continue
		}
		// With all its source gone, the index is swept like any other branch.
		if d.losesSource(change, before) {
			before, err = Node{}, x.writePrivileged(graph.Merge(nil).Replacing().At(name))
		}
		var stale []key.Path
		if err == nil {
			err = d.rows.eachChanged(change, before, func(path key.Path) error {
				old, err := x.relink(d.entries(before.Get(path...)), d.entries(after.Get(path...)), path)
				stale = append(stale, old...)
				return err
			})
		}
		err = cmp.Or(err, before.Err(), after.Err())
		if err == nil {
			err = x.unlist(stale)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// losesSource reports whether a change replaces the branch that holds all rows.
func (d *Declared) losesSource(change *graph.Graph, before Node) bool {
	for _, s := range d.rows {
		n := change.Lookup(s.Text)
		before = before.Get(s.Text)
		if s.Variable || n.Kind == graph.KindUnknown {
			break
		}
		change = n.Children
		if n.Kind != graph.KindBranch || change.Complete() {
			return before.Exists()
		}
	}
	return false
}

// relink adds the links to a row that are new, and returns the old ones that must go.
func (x *Txn) relink(old, now []key.Path, row key.Path) (stale []key.Path, _ error) {
	kept := map[string]bool{}
	for _, path := range old {
		kept[graph.Link(path...).Text()] = false
	}
	for _, path := range now {
		if _, had := kept[graph.Link(path...).Text()]; had {
			kept[graph.Link(path...).Text()] = true
		} else if err := x.writePrivileged(graph.Set(graph.Link(row...)).At(path...)); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(old, func(path key.Path) bool { return kept[graph.Link(path...).Text()] }), nil
}

// unlist deletes entries of one index, and each group with its last. It takes them all at
// once, since asking after each whether a group is empty would step over those before it.
func (x *Txn) unlist(entries []key.Path) error {
	if len(entries) == 0 {
		return nil
	}
	root, name := x.Root(), entries[0][0]
	w := deletions(root.Get(name), entries)
	return cmp.Or(root.Err(), x.writePrivileged(w.At(name)))
}

// deletions returns the merge into a branch that deletes some paths under it.
func deletions(branch Node, paths []key.Path) graph.Write {
	depth, under := len(branch.path), map[string][]key.Path{}
	for _, path := range paths {
		under[path[depth]] = append(under[path[depth]], path)
	}
	children := make(map[string]graph.Write, len(under))
	for k, paths := range under {
		children[k] = graph.Delete()
		if len(paths[0]) == depth+1 {
			continue
		}
		w := deletions(branch.Get(k), paths)
		for row := range branch.Get(k).Rows(key.Min, key.Max, false, 2) {
			if w.Children[row.Key].Op != graph.OpDelete {
				children[k] = w
				break
			}
		}
	}
	return graph.Merge(children)
}

// backfillLimit is about the most links that one commit adds to a new index.
const backfillLimit = 500

// backfill fills in a part of one unfinished index, and reports whether there was one.
// Meanwhile commits maintain it like any other, so a row may have its links already.
func (x *Txn) backfill() (worked bool, err error) {
	indexes, err := x.indexes()
	var d *Declared
	for _, other := range indexes {
		if !other.ready && (d == nil || other.Name < d.Name) {
			d = other
		}
	}
	if d == nil {
		return false, err
	}
	root, room := x.Root(), backfillLimit
	cursor, _ := root.Get(catalogKey, d.Name, cursorKey).Value()
	progress := map[string]graph.Write{readyKey: graph.Set(graph.Bool(true)), cursorKey: graph.Delete()}
	d.rows.each(root, cursor.Path(), func(row Node) bool {
		entries := d.entries(row)
		room -= max(1, len(entries))
		_, err = x.relink(nil, slices.DeleteFunc(entries, func(path key.Path) bool { return root.Get(path...).Exists() }), row.path)
		if room <= 0 {
			progress = map[string]graph.Write{cursorKey: graph.Set(graph.Link(row.path...))}
		}
		return room > 0 && err == nil
	})
	err = cmp.Or(err, root.Err())
	if err != nil {
		return false, err
	}
	return true, x.writePrivileged(graph.Merge(progress).At(catalogKey, d.Name))
}

// each visits, in order, the nodes under at that match the rest of a pattern and come
// after the rest of a path. It reports whether visit wants more.
func (p Pattern) each(at Node, after key.Path, visit func(Node) bool) bool {
	switch {
	case len(p) == 0:
		return after != nil || visit(at)
	case !p[0].Variable && len(after) > 0:
		return p[1:].each(at.Get(p[0].Text), after[1:], visit)
	case !p[0].Variable:
		return p[1:].each(at.Get(p[0].Text), nil, visit)
	}
	from := key.Min
	if len(after) > 0 {
		from = after[0]
	}
	for row := range at.Rows(from, key.Max, false, backfillLimit) {
		var rest key.Path
		if len(after) > 0 && row.Key == after[0] {
			rest = after[1:]
		}
		if !p[1:].each(at.Get(row.Key), rest, visit) {
			return false
		}
	}
	return true
}
