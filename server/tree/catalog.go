package tree

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
)

// Each declared index has a branch under this key, so that it is part of the log. That
// holds its definition, whether it is ready and, until then, the last row filled in.
const (
	catalogKey    = "$indexes"
	definitionKey = "definition"
	readyKey      = "ready"
	cursorKey     = "cursor"
)

// IndexAt returns the index that has a top-level key in a tree, or nil.
func IndexAt(root Node, name string) (*Declared, error) {
	entry := root.Get(catalogKey, name)
	stored, found := entry.Get(definitionKey).Value()
	if !found {
		return nil, root.Err()
	}
	var i Index
	if err := json.Unmarshal([]byte(stored.Text()), &i); err != nil {
		return nil, fmt.Errorf("the definition of the index %s: %w", name, err)
	}
	d, err := i.check()
	if ready, _ := entry.Get(readyKey).Value(); err == nil {
		d.ready = ready.Bool()
	}
	return d, err
}

// A catalog holds indexes by name.
type catalog map[string]*Declared

// indexes returns those of the tree as it is now. The writer keeps them between
// commits, but not from one that has changed them, which may yet be undone.
func (x *Txn) indexes() (catalog, error) {
	t := x.tree
	if x.catalog == nil && !x.recatalogued && t.catalogLog.SameLog(x.tx.View) {
		x.catalog = t.catalog
	}
	if x.catalog != nil {
		return x.catalog, nil
	}
	c, root := catalog{}, x.Root()
	for row := range root.Get(catalogKey).Children() {
		d, err := IndexAt(root, row.Key)
		if err != nil {
			return nil, err
		} else if d != nil {
			c[row.Key] = d
		}
	}
	if err := root.Err(); err != nil {
		return nil, err
	}
	x.catalog = c
	if !x.recatalogued {
		t.catalog = c
		t.catalogLog = x.tx.Latest()
	}
	return c, nil
}

// guard refuses a write to a top-level key that only the server writes.
func (x *Txn) guard(top string) error {
	if x.privileged {
		return nil
	}
	if key.IsReserved(top) {
		return graph.InvalidWrite(key.Path{top}, errReserved)
	}
	indexes, err := x.indexes()
	if d := indexes[top]; d != nil {
		return graph.InvalidWrite(key.Path{top}, fmt.Errorf("it is an index, which follows its source; write to %s", d.Source))
	}
	return err
}

// CheckIndexes reports why a tree cannot have some indexes together.
func CheckIndexes(indexes []Index) error {
	_, err := catalogOf(indexes)
	return err
}

func catalogOf(indexes []Index) (catalog, error) {
	c := catalog{}
	for _, i := range indexes {
		d, err := i.check()
		if err != nil {
			return nil, err
		} else if c[d.Name] != nil {
			return nil, fmt.Errorf("two indexes are at %s", d.Name)
		}
		c[d.Name] = d
	}
	return c, c.checkSources()
}

func (c catalog) checkSources() error {
	for _, d := range c {
		if c[d.rows[0].Text] != nil {
			return fmt.Errorf("the source of the index %s is an index", d.Path)
		}
	}
	return nil
}

// Declare makes these the tree's indexes, now and after a restore, and drops any
// others but those of [Event.Declare]. One that is new or has changed is filled in the
// background, and looks absent until it is complete. A tree that follows another has that
// one's, until it leads.
func (t *Tree) Declare(ctx context.Context, indexes []Index) error {
	wanted, err := catalogOf(indexes)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(indexes, func(i Index) bool { return i.Upkeep != Configured }); i >= 0 {
		return fmt.Errorf("the index %s has an Upkeep, which is for a trigger to give", indexes[i].Path)
	}
	_, err = t.Submit(ctx, func(x *Txn) error {
		err := x.reconcile(wanted)
		if err == nil {
			t.declared = wanted
		}
		return err
	}).Wait()
	if errors.Is(err, repo.ErrFollowing) {
		return nil
	}
	return err
}

func (x *Txn) reconcile(wanted catalog) error {
	had, err := x.indexes()
	if err != nil {
		return err
	}
	wanted = maps.Clone(wanted)
	for name, d := range had {
		if d.Upkeep == Configured {
			continue
		} else if other := wanted[name]; other != nil && other.text != d.text {
			return fmt.Errorf("the index %s cannot be made, since the server keeps one of that name for %s", other.Path, key.Path{d.rows[0].Text})
		}
		wanted[name] = d
	}
	if err := wanted.checkSources(); err != nil {
		return err
	}
	roots, entries := map[string]graph.Write{}, map[string]graph.Write{}
	for name := range had {
		if wanted[name] == nil {
			roots[name] = graph.Delete()
			entries[name] = graph.Delete()
		}
	}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		d := wanted[name]
		switch old := had[name]; {
		case old != nil && old.text == d.text:
			continue
		case old == nil && x.Root().Get(name).Exists():
			return fmt.Errorf("the index %s cannot be made, since %s holds data; delete that, or choose another name", d.Path, key.Path{name})
		}
		definition, _ := graph.ParseValue([]byte(d.text)) // which was marshalled
		roots[name] = graph.Merge(nil).Replacing()
		entries[name] = graph.Merge(map[string]graph.Write{definitionKey: graph.Set(definition), readyKey: graph.Set(graph.Bool(d.Upkeep != Configured))}).Replacing()
	}
	if len(roots) == 0 {
		return nil
	}
	roots[catalogKey] = graph.Merge(entries)
	x.chores = true
	return x.writePrivileged(graph.Merge(roots))
}

func (x *Txn) writePrivileged(w graph.Write) error {
	defer func(was bool) { x.privileged = was }(x.privileged)
	x.privileged = true
	return x.write(w)
}

// conceal makes the commit's change show unfinished indexes as absent. It returns
// those that the commit finishes, which appear whole without being in the change.
func (x *Txn) conceal() (finished []string, err error) {
	indexes, err := x.indexes()
	for name, d := range indexes {
		if !d.ready && x.change.Lookup(name).Kind != graph.KindUnknown {
			x.change.PutAt(nil, graph.Absent(name, 0))
		} else if d.ready && x.change.Lookup(catalogKey, name, readyKey).Kind == graph.KindLeaf {
			finished = append(finished, name)
		}
	}
	return finished, err
}

// unfinished returns the top-level keys of the indexes that are not ready.
func (b rootBranch) unfinished(from, to string) (names []string, err error) {
	catalog, err := b.storedBranch.child(catalogKey)
	if catalog.shown.branch == nil {
		return nil, err
	}
	entries, err := catalog.shown.branch.children(from, to, 0)
	for _, e := range entries {
		if e.shown.branch != nil && err == nil {
			var ready entry
			ready, err = e.shown.branch.child(readyKey)
			if !ready.shown.value.Bool() {
				names = append(names, e.key)
			}
		}
	}
	return names, err
}
