package vertex

import (
	"cmp"
	"time"

	"github.com/winnow-sync/winnow/query/jsonform"
)

// A performer carries out an action whose arguments are sound.
type performer func() (result any, _ error)

// A definition is one of the actions of vertex.js.
type definition struct {
	writes bool
	parse  func(*attempt, *arguments) performer
}

var builtIn = map[string]definition{
	"mk": {true, func(t *attempt, a *arguments) performer {
		path, meta := a.path("path"), map[string]string{}
		for _, m := range a.object("meta").Items {
			meta[m.Name] = a.text(m)
		}
		return func() (any, error) { return nil, t.mk(path, meta) }
	}},
	"link": {true, func(t *attempt, a *arguments) performer {
		dest, slot, source := a.path("dest"), a.slot("slot"), a.path("source")
		if slot == "" {
			a.expect(a.get("slot"), "a name that is not empty")
		}
		return func() (any, error) { return nil, t.link(dest, slot, source) }
	}},
	"mwrite": {true, func(t *attempt, a *arguments) performer {
		path := a.path("path")
		return func() (any, error) {
			n, err := t.walk(path, nil)
			if n == nil || err != nil { // which vertex.js reports ahead of a missing member
				return nil, cmp.Or(err, errInvalidPath)
			}
			meta := map[string]string{a.slot("slot"): a.text(a.get("value"))}
			if a.err != nil {
				return nil, a.err
			}
			return nil, t.setMeta(n, meta)
		}
	}},
	"rm":      removal((*attempt).rm),
	"mrm":     removal((*attempt).mrm),
	"rename":  renaming((*attempt).rename),
	"mrename": renaming((*attempt).mrename),

	"ls": {false, func(t *attempt, a *arguments) performer {
		page := pageOf(a)
		return t.reading(a, nil, func(n *node) any { return t.ls(n, page) })
	}},
	"mread": {false, func(t *attempt, a *arguments) performer {
		if a.get("slot").Kind == jsonform.Null {
			return t.reading(a, nil, t.mlsread)
		}
		slot := a.slot("slot")
		return t.reading(a, nil, func(n *node) any { return t.mread(n, slot) })
	}},
	"mls":     {false, func(t *attempt, a *arguments) performer { return t.reading(a, errInvalidPath, t.mls) }},
	"mlsread": {false, func(t *attempt, a *arguments) performer { return t.reading(a, errInvalidPath, t.mlsread) }},
	"obj":     {false, func(t *attempt, a *arguments) performer { return t.reading(a, nil, t.obj) }},
	"dbinfo":  {false, func(t *attempt, _ *arguments) performer { return t.api.info }},

	// A sync has had its effect in the choice of how to commit.
	"sync": {false, func(_ *attempt, a *arguments) performer {
		a.delay()
		return nothing
	}},
	"nop":    {false, func(*attempt, *arguments) performer { return nothing }},
	"vanish": {false, func(*attempt, *arguments) performer { return nothing }},
}

func nothing() (any, error) { return nil, nil }

// reading shows the node at an action's path. If there is none, the result is null or
// the error is absent.
func (t *attempt) reading(a *arguments, absent error, show func(*node) any) performer {
	path := a.path("path")
	return func() (any, error) {
		switch n, err := t.open(path, mayRead); {
		case err != nil:
			return nil, err
		case n == nil:
			return nil, absent
		default:
			return show(n), nil
		}
	}
}

// editing changes the node at a path, if there is one.
func (t *attempt) editing(path []string, edit func(*node) error) performer {
	return func() (any, error) {
		n, err := t.walk(path, nil)
		if n == nil || err != nil {
			return nil, err
		}
		return nil, edit(n)
	}
}

func removal(remove func(t *attempt, n *node, slot string) error) definition {
	return definition{true, func(t *attempt, a *arguments) performer {
		path, slot := a.path("path"), a.slot("slot")
		return t.editing(path, func(n *node) error { return remove(t, n, slot) })
	}}
}

func renaming(rename func(t *attempt, n *node, from, to string) error) definition {
	return definition{true, func(t *attempt, a *arguments) performer {
		path, from, to := a.path("path"), a.slot("old"), a.slot("new")
		if from == to {
			return nothing
		}
		return t.editing(path, func(n *node) error { return rename(t, n, from, to) })
	}}
}

func (a *API) info() (any, error) {
	start, end := a.collector.last()
	return map[string]any{
		"requestCount": a.requests.Load(),
		"sizeInBytes":  a.tree.DiskBytes(),
		"collector":    map[string]*time.Time{"startDate": start, "endDate": end},
	}, nil
}
