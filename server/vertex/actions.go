package vertex

import (
	"cmp"
	"time"

	"github.com/winnow-sync/winnow/query/jsonform"
)

// An actionFunc runs an action whose arguments have been parsed and found valid.
type actionFunc func() (result any, _ error)

// A builtInAction is one of the actions of vertex.js.
type builtInAction struct {
	writes bool
	parse  func(*attempt, *arguments) actionFunc
}

var builtIn = map[string]builtInAction{
	"mk": {true, func(t *attempt, a *arguments) actionFunc {
		path := a.path("path")
		meta := map[string]string{}
		for _, m := range a.object("meta").Items {
			meta[m.Name] = a.text(m)
		}
		return func() (any, error) { return nil, t.mk(path, meta) }
	}},
	"link": {true, func(t *attempt, a *arguments) actionFunc {
		dest := a.path("dest")
		slot := a.slot("slot")
		source := a.path("source")
		if slot == "" {
			a.reject(a.get("slot"), "a name that is not empty")
		}
		return func() (any, error) { return nil, t.link(dest, slot, source) }
	}},
	"mwrite": {true, func(t *attempt, a *arguments) actionFunc {
		path := a.path("path")
		return func() (any, error) {
			n, err := t.walk(path, nil)
			// vertex.js reports a bad path before it reports a missing member.
			if n == nil || err != nil {
				return nil, cmp.Or(err, errInvalidPath)
			}
			meta := map[string]string{a.slot("slot"): a.text(a.get("value"))}
			if a.err != nil {
				return nil, a.err
			}
			return nil, t.setMeta(n, meta)
		}
	}},
	"rm":      removeAction((*attempt).rm),
	"mrm":     removeAction((*attempt).mrm),
	"rename":  renameAction((*attempt).rename),
	"mrename": renameAction((*attempt).mrename),

	"ls": {false, func(t *attempt, a *arguments) actionFunc {
		page := pageOf(a)
		return t.readAction(a, nil, func(n *node) any { return t.ls(n, page) })
	}},
	"mread": {false, func(t *attempt, a *arguments) actionFunc {
		if a.get("slot").Kind == jsonform.Null {
			return t.readAction(a, nil, t.mlsread)
		}
		slot := a.slot("slot")
		return t.readAction(a, nil, func(n *node) any { return t.mread(n, slot) })
	}},
	"mls":     {false, func(t *attempt, a *arguments) actionFunc { return t.readAction(a, errInvalidPath, t.mls) }},
	"mlsread": {false, func(t *attempt, a *arguments) actionFunc { return t.readAction(a, errInvalidPath, t.mlsread) }},
	"obj":     {false, func(t *attempt, a *arguments) actionFunc { return t.readAction(a, nil, t.obj) }},
	"dbinfo":  {false, func(t *attempt, _ *arguments) actionFunc { return t.api.info }},

	// A sync only affects how the request is committed, which has been decided by now. Its
	// delay is parsed here to report a bad value.
	"sync": {false, func(_ *attempt, a *arguments) actionFunc {
		a.delay()
		return noOp
	}},
	"nop":    {false, func(*attempt, *arguments) actionFunc { return noOp }},
	"vanish": {false, func(*attempt, *arguments) actionFunc { return noOp }},
}

func noOp() (any, error) { return nil, nil }

// readAction returns an action that applies show to the node at the action's path. If there is
// no such node, the action fails with errMissing, or gives null if errMissing is nil.
func (t *attempt) readAction(a *arguments, errMissing error, show func(*node) any) actionFunc {
	path := a.path("path")
	return func() (any, error) {
		n, err := t.open(path, mayRead)
		if err != nil {
			return nil, err
		}
		if n == nil {
			return nil, errMissing
		}
		return show(n), nil
	}
}

// editAction returns an action that applies edit to the node at a path, if there is one.
func (t *attempt) editAction(path []string, edit func(*node) error) actionFunc {
	return func() (any, error) {
		n, err := t.walk(path, nil)
		if n == nil || err != nil {
			return nil, err
		}
		return nil, edit(n)
	}
}

func removeAction(remove func(t *attempt, n *node, slot string) error) builtInAction {
	return builtInAction{true, func(t *attempt, a *arguments) actionFunc {
		path := a.path("path")
		slot := a.slot("slot")
		return t.editAction(path, func(n *node) error { return remove(t, n, slot) })
	}}
}

func renameAction(rename func(t *attempt, n *node, from, to string) error) builtInAction {
	return builtInAction{true, func(t *attempt, a *arguments) actionFunc {
		path := a.path("path")
		from := a.slot("old")
		to := a.slot("new")
		if from == to {
			return noOp
		}
		return t.editAction(path, func(n *node) error { return rename(t, n, from, to) })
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
