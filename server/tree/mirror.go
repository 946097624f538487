package tree

import (
	"errors"
	"maps"
	"slices"
	"sort"
	"unicode/utf8"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
)

// The top-level keys under which the tree shows the log. They are read from the
// log each time, and take no room of their own.
const (
	primitivesKey = "$primitives"
	typesKey      = "$types"
)

var referrerKeys = [...]string{repo.Left: "<-left", repo.Right: "<-right", repo.Scope: "<-scope", repo.Type: "<-typeguid"}

// A mirror shows the primitives of one view as branches. It must be closed.
type mirror struct {
	template.Browser
	view repo.View
	step func() error
}

func newMirror(view repo.View, step func() error) *mirror {
	return &mirror{template.NewBrowser(view, &template.Meter{Poll: step}), view, step}
}

// top returns the branch of one of the mirror's top-level keys.
func (m *mirror) top(k string) branch {
	if k == typesKey {
		return typeList{m}
	}
	return primitiveList{mirror: m}
}

func (m *mirror) link(id repo.ID, rest ...string) (graph.Value, error) {
	p, err := m.view.Get(id)
	return graph.Link(append([]string{primitivesKey, p.GUID.String()}, rest...)...), err
}

func leafEntry(k string, v graph.Value) entry {
	return entry{key: k, form: formDerived, content: content{value: v}}
}
func branchEntry(k string, b branch) entry {
	return entry{key: k, form: formDerived, content: content{branch: b}}
}

// A fixedBranch has all its children at hand, in order.
type fixedBranch []entry

func (b fixedBranch) child(k string) (entry, error) {
	if i, found := slices.BinarySearchFunc(b, entry{key: k}, byKey); found {
		return b[i], nil
	}
	return entry{}, nil
}

func (b fixedBranch) children(from, to string, count int) ([]entry, error) {
	start, _ := slices.BinarySearchFunc(b, entry{key: from}, byKey)
	end, _ := slices.BinarySearchFunc(b, entry{key: to}, byKey)
	return limited(slices.Clone(b[start:max(start, end)]), count), nil
}

// fields returns the leaves of a primitive's branch.
func (m *mirror) fields(p *repo.Primitive) (fields fixedBranch, err error) {
	add := func(k string, v graph.Value) { fields = append(fields, leafEntry(k, v)) }
	for k, t := range map[string]repo.Text{"name": p.Name, "value": p.Value} {
		if t.Valid && utf8.ValidString(t.String) && (k == "name" || p.Datatype != repo.DatatypeBytes) {
			add(k, graph.String(t.String))
		} else if t.Valid {
			add(k, graph.Bytes([]byte(t.String)))
		}
	}
	add("guid", graph.String(p.GUID.String()))
	add("datatype", graph.String(p.Datatype.String()))
	add("valuetype", graph.Int(int64(p.Datatype)))
	add("live", graph.Bool(p.Live))
	add("archival", graph.Bool(p.Archival))
	add("timestamp", graph.String(p.Timestamp.String()))
	add("generation", graph.Int(int64(p.Generation)))

	addLink := func(k string, id repo.ID, rest ...string) {
		if id != 0 && err == nil {
			var v graph.Value
			v, err = m.link(id, rest...)
			add(k, v)
		}
	}
	for l, id := range p.Links {
		addLink(repo.Linkage(l).String(), id)
	}
	next, nextErr := m.view.Next(p.ID)
	addLink("previous", p.Previous)
	addLink("next", next)
	// Later versions go by way of the original, so that a new one changes one link.
	if p.Origin != p.ID {
		addLink("newest", p.Origin, "newest")
	} else if newest, newestErr := m.Newest(p.ID); newestErr == nil {
		addLink("newest", newest)
	} else {
		nextErr = newestErr
	}
	return fields, errors.Join(err, nextErr)
}

// A primitiveList holds primitives by GUID: each one's own branch, or if target is
// set, links to the live, newest ones that point to that.
type primitiveList struct {
	*mirror
	linkage repo.Linkage
	target  repo.ID
}

func (l primitiveList) entry(p *repo.Primitive) (entry, error) {
	k := p.GUID.String()
	if err := l.step(); err != nil || l.target != 0 {
		return leafEntry(k, graph.Link(primitivesKey, k)), err
	}
	fields, err := l.fields(p)
	for linkage, k := range referrerKeys {
		fields = append(fields, branchEntry(k, primitiveList{l.mirror, repo.Linkage(linkage), p.ID}))
	}
	slices.SortFunc(fields, byKey)
	return branchEntry(k, fields), err
}

func (l primitiveList) child(k string) (entry, error) {
	g, err := repo.ParseGUID(k)
	if err != nil || g.String() != k {
		return entry{}, nil //nolint:nilerr // No primitive has such a key.
	}
	id, err := l.view.Resolve(g)
	if id == 0 {
		return entry{}, err
	}
	rows, err := l.entries(repo.Range{First: id, Last: id}, 1)
	if len(rows) == 0 {
		return entry{}, err
	}
	return rows[0], err
}

func (l primitiveList) children(from, to string, count int) ([]entry, error) {
	size := int(l.view.Clock())
	ordered, err := l.view.InGUIDOrder()
	if err != nil {
		return nil, err
	}
	if !ordered {
		all, err := l.entries(repo.Range{First: 1, Last: repo.ID(size)}, 0)
		slices.SortFunc(all, byKey)
		if err != nil {
			return nil, err
		}
		return fixedBranch(all).children(from, to, count)
	}
	below := func(bound string) repo.ID {
		return repo.ID(sort.Search(size, func(i int) bool { return repo.NewGUID(l.view.Database(), uint64(i)).String() >= bound }))
	}
	return l.entries(repo.Range{First: below(from) + 1, Last: below(to), Descending: count < 0}, max(count, -count))
}

// entries returns the first members in a range of the log, or all for no limit.
func (l primitiveList) entries(within repo.Range, limit int) (rows []entry, err error) {
	add := func(id repo.ID) {
		var p repo.Primitive
		var e entry
		p, err = l.view.Get(id)
		if err == nil {
			e, err = l.entry(&p)
			rows = append(rows, e)
		}
	}
	if l.target != 0 {
		ids, failure := l.Referrers(l.linkage, l.target, within, limit)
		for err = failure; len(ids) > 0 && err == nil; ids = ids[1:] {
			add(ids[0])
		}
		return rows, err
	}
	for i := repo.ID(0); within.First+i <= within.Last && (limit == 0 || len(rows) < limit) && err == nil; i++ {
		if within.Descending {
			add(within.Last - i)
		} else {
			add(within.First + i)
		}
	}
	return rows, err
}

// A typeList holds, by the name of each type, the list of its primitives.
type typeList struct{ *mirror }

func (l typeList) named(name repo.Text) (types fixedBranch, err error) {
	ids, err := l.Types(name, 0)
	for _, k := range slices.Sorted(maps.Keys(ids)) {
		if key.Check(k) == nil {
			types = append(types, branchEntry(k, primitiveList{l.mirror, repo.Type, ids[k]}))
		}
	}
	return types, err
}

func (l typeList) child(k string) (entry, error) {
	types, err := l.named(repo.NewText(k))
	if err != nil {
		return entry{}, err
	}
	return types.child(k)
}

func (l typeList) children(from, to string, count int) ([]entry, error) {
	types, err := l.named(repo.Text{})
	if err != nil {
		return nil, err
	}
	return types.children(from, to, count)
}
