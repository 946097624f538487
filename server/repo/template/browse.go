package template

import (
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// Browser answers a few fixed reads that depend only on the log, not on the tree. It
// must be closed.
type Browser struct{ reader *Reader }

// NewBrowser returns a browser of a view. The meter counts its work.
func NewBrowser(view repo.View, meter *Meter) Browser {
	b := Browser{NewReader(logOnlyStore{view})}
	b.reader.meter = meter
	return b
}

// A logOnlyStore is a Store whose tree is empty.
type logOnlyStore struct{ view repo.View }

func (t logOnlyStore) View() repo.View                             { return t.view }
func (t logOnlyStore) At(clock repo.Clock) Store                   { return logOnlyStore{t.view.At(clock)} }
func (logOnlyStore) Find(key.Path) (repo.ID, error)                { return 0, nil }
func (logOnlyStore) Standing(*repo.Primitive) (_, _ bool, _ error) { return false, false, nil }
func (logOnlyStore) Link(key.Path) (repo.Datatype, repo.Text)      { return 0, repo.Text{} }

// Close releases the browser.
func (b Browser) Close() error { return b.reader.Close() }

// Newest returns the last version of a primitive's lineage.
func (b Browser) Newest(id repo.ID) (repo.ID, error) { return b.reader.log.Newest(id) }

// Referrers returns the first live, newest primitives in a range that point to a
// target, or all of them if limit is zero.
func (b Browser) Referrers(l repo.Linkage, target repo.ID, within repo.Range, limit int) (ids []repo.ID, err error) {
	n := newLookup(pointsTo(l, target))
	n.state = &evalState{reader: b.reader, idRange: within}
	err = protocol.Catch(func() { ids = b.all(n, limit) })
	return ids, err
}

// all returns the first matches of n, or every match if limit is zero.
func (b Browser) all(n *node, limit int) []repo.ID {
	n.pageSize = int64(limit)
	if limit == 0 {
		n.pageSize = maxStart
	}
	return b.reader.collect(n, nil, needPage).rows
}

// IsTypeKey reports whether p is a link that gives a type its name.
func (b Browser) IsTypeKey(p *repo.Primitive) (isKey bool, err error) {
	t := &b.reader.types
	err = protocol.Catch(func() {
		if !p.Value.Valid || p.Links[repo.Right] == 0 || p.Links[repo.Type] == 0 {
			return
		}
		if b.reader.hasTypes() { // This call fills in t.
			isKey = p.Links[repo.Type] == t.hasKey && (p.Links[repo.Left] == t.root || p.Links[repo.Left] == t.boot)
		}
	})
	return isKey, err
}

// HasTypes reports whether the repository has the namespaces in which types are named.
func (b Browser) HasTypes() (has bool, err error) {
	err = protocol.Catch(func() { has = b.reader.hasTypes() })
	return has, err
}

// Types returns the types by name, with each name spelled as it is stored. If name is not
// null, only that name is returned. If id is not zero, only that type's names are.
func (b Browser) Types(name repo.Text, id repo.ID) (types map[string]repo.ID, err error) {
	r := b.reader
	err = protocol.Catch(func() {
		if !r.hasTypes() {
			return
		}
		types = map[string]repo.ID{}
		for _, namespace := range [...]repo.ID{r.types.boot, r.types.root} {
			tests := []*clause{pointsTo(repo.Left, namespace), pointsTo(repo.Type, r.types.hasKey), hasLink(repo.Right)}
			if name.Valid {
				tests = append(tests, textEquals(kwValue, name.String))
			}
			if id != 0 {
				tests = append(tests, pointsTo(repo.Right, id))
			}
			n := newLookup(tests...)
			n.valueComparator = collate.Octet
			for _, link := range b.all(n, 0) {
				if p := r.primitive(link); p.Value.Valid && types[p.Value.String] == 0 {
					types[p.Value.String] = p.Links[repo.Right]
				}
			}
		}
	})
	return types, err
}
