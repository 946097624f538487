package index

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/node"
)

// backfillLimit is about the most links that one commit adds to a new index.
const backfillLimit = 500

// Backfill fills in a part of one unfinished index, and reports whether there was one. Other
// commits maintain an unfinished index like any other, so a row may have its links already.
func (w Writer) Backfill(c Catalog) (worked bool, err error) {
	d := c.firstUnfinished()
	if d == nil {
		return false, nil
	}
	cursor, _ := w.Root.Get(CatalogKey, d.Name, cursorKey).Value()
	progress := map[string]graph.Write{ReadyKey: graph.Set(graph.Bool(true)), cursorKey: graph.Delete()}
	room := backfillLimit
	eachRow(d.rows, w.Root, cursor.Path(), func(row node.Node) bool {
		links := d.links(row)
		room -= max(1, len(links))
		missing := slices.DeleteFunc(links, func(path key.Path) bool { return w.Root.Get(path...).Exists() })
		_, err = w.relink(nil, missing, row.Path())
		if room <= 0 {
			progress = map[string]graph.Write{cursorKey: graph.Set(graph.Link(row.Path()...))}
		}
		return room > 0 && err == nil
	})
	if err := cmp.Or(err, w.Root.Err()); err != nil {
		return false, err
	}
	return true, w.Write(graph.Merge(progress).At(CatalogKey, d.Name))
}

func (c Catalog) firstUnfinished() (first *Declared) {
	for _, d := range c {
		if !d.ready && (first == nil || d.Name < first.Name) {
			first = d
		}
	}
	return first
}

// eachRow visits, in order, the nodes under a branch that match a pattern and come after a
// path. Both start at the branch; a nil path comes before all. It stops, and returns false,
// when visit returns false.
func eachRow(p node.Pattern, branch node.Node, after key.Path, visit func(node.Node) bool) bool {
	switch {
	case len(p) == 0 && after != nil:
		return true // this is the row at that path itself
	case len(p) == 0:
		return visit(branch)
	case !p[0].Variable && len(after) > 0:
		return eachRow(p[1:], branch.Get(p[0].Text), after[1:], visit)
	case !p[0].Variable:
		return eachRow(p[1:], branch.Get(p[0].Text), nil, visit)
	}
	from := key.Min
	if len(after) > 0 {
		from = after[0]
	}
	for row := range branch.Rows(from, key.Max, false, backfillLimit) {
		var rest key.Path
		if len(after) > 0 && row.Key == after[0] {
			rest = after[1:]
		}
		if !eachRow(p[1:], branch.Get(row.Key), rest, visit) {
			return false
		}
	}
	return true
}
