package tree

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/server/repo"
)

// A mirrorChange works out what some primitives have changed in the mirror.
type mirrorChange struct {
	*mirror
	change *graph.Graph
	// typeNames caches the names that lead to each type, and renamed collects those
	// that may lead elsewhere than before.
	typeNames map[repo.ID][]string
	renamed   query.Query
}

// mirrorChange returns the change to the mirror between two clocks.
func (h *history) mirrorChange(ctx context.Context, from, to graph.Clock) (_ *graph.Graph, err error) {
	view := h.log.Latest().At(to)
	r := &reader{ctx: ctx, view: &view}
	c := mirrorChange{mirror: newMirror(view, r.step), change: new(graph.Graph), typeNames: map[repo.ID][]string{}}
	defer func() { err = errors.Join(err, c.Close()) }()
	for id := repo.ID(from) + 1; id <= repo.ID(to) && err == nil; id++ {
		err = errors.Join(r.step(), c.add(id))
	}
	if err != nil {
		return nil, err
	}
	before := newMirror(view.At(from), r.step)
	had, err := before.HasTypes()
	err = errors.Join(err, before.Close())
	if err != nil {
		return nil, err
	}
	// Names written before the place for them was whole all count from then on.
	if has, err := c.HasTypes(); err != nil {
		return nil, err
	} else if has != had {
		c.renamed = query.All().Of()
	}
	if len(c.renamed) > 0 {
		types, err := answer(typeList{c.mirror}, c.renamed.Add())
		c.change.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: typesKey, Children: types})
		return c.change, err
	}
	return c.change, nil
}

func (c *mirrorChange) add(id repo.ID) error {
	p, err := c.view.Get(id)
	if err != nil {
		return err
	}
	fields, err := c.fields(&p)
	own := node.EmptyBranch.Snapshot()
	for _, e := range fields {
		own.PutAt(nil, graph.Leaf(e.key, e.content.value, 0))
	}
	// Whatever points to p is in this change too, and adds itself.
	for _, k := range referrerKeys {
		own.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: node.EmptyBranch})
	}
	c.change.PutAt(key.Path{primitivesKey}, graph.Node{Kind: graph.KindBranch, Key: p.GUID.String(), Children: own})
	err = errors.Join(err, c.list(&p))
	if err != nil || p.Previous == 0 {
		return err
	}

	old, err := c.view.Get(p.Previous)
	if err != nil {
		return err
	}
	origin, err := c.view.Get(p.Origin)
	link := graph.Link(primitivesKey, p.GUID.String())
	c.change.PutAt(key.Path{primitivesKey, old.GUID.String()}, graph.Leaf("next", link, 0))
	c.change.PutAt(key.Path{primitivesKey, origin.GUID.String()}, graph.Leaf("newest", link, 0))
	return errors.Join(err, c.list(&old))
}

// list puts p into the lists of what it points to, or takes it out.
func (c *mirrorChange) list(p *repo.Primitive) error {
	next, err := c.view.Next(p.ID)
	if err != nil {
		return err
	}
	k := p.GUID.String()
	n := graph.Absent(k, 0)
	if p.Live && next == 0 {
		n = graph.Leaf(k, graph.Link(primitivesKey, k), 0)
	}
	for l, id := range p.Links {
		if id != 0 {
			target, err := c.view.Get(id)
			if err != nil {
				return err
			}
			c.change.PutAt(key.Path{primitivesKey, target.GUID.String(), referrerKeys[l]}, n)
		}
	}
	names, err := c.namesOf(p.Links[repo.Type])
	for _, name := range names {
		c.change.PutAt(key.Path{typesKey, name}, n)
	}
	isKey, keyErr := c.IsTypeKey(p)
	if isKey && key.Check(p.Value.String) == nil {
		c.renamed = append(c.renamed, query.Fields(p.Value.String)...)
	}
	return errors.Join(err, keyErr)
}

func (c *mirrorChange) namesOf(id repo.ID) ([]string, error) {
	names, known := c.typeNames[id]
	if known || id == 0 {
		return names, nil
	}
	given, err := c.Types(repo.Text{}, id)
	for _, name := range slices.Sorted(maps.Keys(given)) {
		// An earlier link may give the same name to another type.
		winner, failure := c.Types(repo.NewText(name), 0)
		err = errors.Join(err, failure)
		if winner[name] == id && key.Check(name) == nil {
			names = append(names, name)
		}
	}
	c.typeNames[id] = names
	return names, err
}
