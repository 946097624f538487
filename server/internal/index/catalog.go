package index

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// Each index has a branch under CatalogKey, so that the catalog is part of the log. The branch
// holds the definition, whether the index is ready and, until it is, the last row filled in.
const (
	CatalogKey    = "$indexes"
	ReadyKey      = "ready"
	definitionKey = "definition"
	cursorKey     = "cursor"
)

// At returns the index that has a top-level key in a tree, or nil.
func At(root node.Node, name string) (*Declared, error) {
	entry := root.Get(CatalogKey, name)
	stored, found := entry.Get(definitionKey).Value()
	if !found {
		return nil, root.Err()
	}
	parsed, err := parseStored(name, stored.Text())
	if err != nil {
		return nil, err
	}
	d := *parsed
	ready, _ := entry.Get(ReadyKey).Value()
	d.ready = ready.Bool()
	return &d, nil
}

// parsedDefinitions holds stored definitions by their text. Every read of an index under rules needs
// its definition, and parsing that would take longer than the read.
var parsedDefinitions, _ = lru.New[string, *Declared](1024) // only a size below one is an error

// parseStored returns a stored definition, which the caller must not change.
func parseStored(name, text string) (*Declared, error) {
	if d, found := parsedDefinitions.Get(text); found {
		return d, nil
	}
	var i Index
	if err := json.Unmarshal([]byte(text), &i); err != nil {
		return nil, fmt.Errorf("the definition of the index %s: %w", name, err)
	}
	d, err := i.check()
	if err != nil {
		return nil, err
	}
	parsedDefinitions.Add(text, d)
	return d, nil
}

// Catalog holds indexes by their top-level keys.
type Catalog map[string]*Declared

// NewCatalog checks that a tree can have some indexes together.
func NewCatalog(indexes []Index) (Catalog, error) {
	c := Catalog{}
	for _, i := range indexes {
		d, err := i.check()
		if err != nil {
			return nil, err
		}
		if c[d.Name] != nil {
			return nil, fmt.Errorf("two indexes are at %s", d.Name)
		}
		c[d.Name] = d
	}
	return c, c.checkSources()
}

// ReadCatalog returns the indexes that a tree has.
func ReadCatalog(root node.Node) (Catalog, error) {
	c := Catalog{}
	for row := range root.Get(CatalogKey).Children() {
		d, err := At(root, row.Key)
		if err != nil {
			return nil, err
		}
		if d != nil {
			c[row.Key] = d
		}
	}
	return c, root.Err()
}

func (c Catalog) checkSources() error {
	for _, d := range c {
		if c[d.rows[0].Text] != nil {
			return fmt.Errorf("the source of the index %s is an index", d.Path)
		}
	}
	return nil
}

// HideUnfinished edits a commit's change so that the indexes which are still being filled
// look absent. It returns the indexes that the commit finishes. Those appear whole, although
// their links are not in the change.
func (c Catalog) HideUnfinished(change *graph.Graph) (finished []string) {
	for name, d := range c {
		switch {
		case !d.ready && change.Lookup(name).Kind != graph.KindUnknown:
			change.PutAt(nil, graph.Absent(name, 0))
		case d.ready && change.Lookup(CatalogKey, name, ReadyKey).Kind == graph.KindLeaf:
			finished = append(finished, name)
		}
	}
	return finished
}

// Reconcile makes the wanted indexes the tree's, in place of the stored ones. It keeps the
// indexes that triggers have declared. It reports whether it has changed anything, which
// may leave an index to be filled.
func (w Writer) Reconcile(stored, wanted Catalog) (changed bool, err error) {
	wanted, err = withTriggersIndexes(wanted, stored)
	if err != nil {
		return false, err
	}
	// The writes to the indexes' own top-level keys, and to their entries in the catalog.
	roots, entries := map[string]graph.Write{}, map[string]graph.Write{}
	for name := range stored {
		if wanted[name] == nil {
			roots[name] = graph.Delete()
			entries[name] = graph.Delete()
		}
	}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		d, old := wanted[name], stored[name]
		if old != nil && old.text == d.text {
			continue
		}
		if old == nil && w.Root.Get(name).Exists() {
			return false, fmt.Errorf("the index %s cannot be made, since %s holds data; delete that, or choose another name", d.Path, key.Path{name})
		}
		definition, _ := graph.ParseValue([]byte(d.text)) // the text comes from json.Marshal
		roots[name] = graph.Merge(nil).Replacing()
		entries[name] = graph.Merge(map[string]graph.Write{
			definitionKey: graph.Set(definition),
			ReadyKey:      graph.Set(graph.Bool(d.Upkeep != Configured)),
		}).Replacing()
	}
	if len(roots) == 0 {
		return false, nil
	}
	roots[CatalogKey] = graph.Merge(entries)
	return true, w.Write(graph.Merge(roots))
}

// withTriggersIndexes returns the wanted indexes and the stored ones that triggers have declared.
func withTriggersIndexes(wanted, stored Catalog) (Catalog, error) {
	all := maps.Clone(wanted)
	for name, d := range stored {
		if d.Upkeep == Configured {
			continue
		}
		if other := all[name]; other != nil && other.text != d.text {
			return nil, fmt.Errorf("the index %s cannot be made, since the server keeps one of that name for %s", other.Path, key.Path{d.rows[0].Text})
		}
		all[name] = d
	}
	return all, all.checkSources()
}
