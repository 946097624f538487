package graffy

import (
	"cmp"
	"slices"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/watched"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Watch is one live query of a Graffy client.
type Watch struct {
	service  *Service
	question question
	result   watched.Result
	started  bool
	// held is what the client has.
	held []node
}

// Watch reads a packed query.
func (s *Service) Watch(packed []byte) (*Watch, error) {
	q, err := parseQuestion(packed, s.version())
	if err != nil {
		return nil, err
	}
	return &Watch{service: s, question: q}, nil
}

// Query returns what a session is to watch for w.
func (w *Watch) Query() query.Query { return w.question.query }

// Update takes the session's next part for that watch, and returns the packed graphs to
// send, if any. An error ends the watch.
//
// Values that have changed in place go alone. Otherwise the whole result goes: fill drops
// what has left its window, and looks for what enters it only in the frame at hand.
func (w *Watch) Update(part wire.Part) (graphs [][]byte, err error) {
	now, err := w.apply(part)
	if err != nil {
		return nil, err
	}
	preface, now, err := bridge(w.held, now)
	if err != nil {
		return nil, err
	}
	send := func(nodes []node) { graphs = append(graphs, pack(nil, nodes, w.service.version())) }
	switch values, inPlace := changedValues(w.held, now); {
	case !w.started:
		send(now)
	case inPlace && len(values) > 0:
		send(values)
	case !inPlace:
		if len(preface) > 0 {
			send(preface)
		}
		send(now)
	}
	w.held = now
	w.started = true
	return graphs, nil
}

func (w *Watch) apply(part wire.Part) ([]node, error) {
	found, err := w.result.Apply(w.question.query, part)
	if err != nil {
		return nil, err
	}
	root, err := w.question.answer(found)
	if err != nil {
		return nil, err
	}
	return layout{hoist: true}.inside(root), nil
}

// changedValues returns the values that differ between two graphs, if nothing else does.
func changedValues(then, now []node) (values []node, inPlace bool) {
	if len(then) != len(now) {
		return nil, false
	}
	for i, n := range now {
		old := &then[i]
		if n.key != old.key || n.fields != old.fields || n.end != old.end || !slices.Equal(n.path, old.path) {
			return nil, false
		}
		n.children, inPlace = changedValues(old.children, n.children)
		if !inPlace {
			return nil, false
		}
		if n.value != old.value || len(n.children) > 0 {
			values = append(values, n)
		}
	}
	return values, true
}

var errCursorsAppeared = &wire.Error{Code: wire.Conflict, Message: "a collection now has both cursors and other rows, which a window with a lower bound cannot be told; watch again"}

// bridge deals with the keys that a client's ranges miss: those that [wireKey.before]
// steps over, and MIN. The client would ignore a new row there and keep a deleted one.
// So a preface stretches the range before each new row over it, and the result is
// mended to have a range over each old one.
func bridge(then, now []node) (preface, mended []node, err error) {
	if hasCursors(now) && len(then) > 0 && then[0].key != minKey {
		return nil, nil, errCursorsAppeared
	}
	for i := range now {
		n := &now[i]
		switch j, held := find(then, n.key); {
		case n.has(endField):
		case held && n.has(childrenField) && then[j].has(childrenField):
			inner := *n
			inner.children, n.children, err = bridge(then[j].children, n.children)
			if err != nil {
				return nil, nil, err
			} else if len(inner.children) > 0 {
				preface = append(preface, inner)
			}
		case !held && j > 0 && then[j-1].stopsShortOf(n.key):
			stretched := emptyRange(then[j-1].key, n.key.after())
			preface = append(slices.DeleteFunc(preface, func(p node) bool { return p.key == stretched.key }), stretched)
		}
	}
	for _, old := range then {
		// The range that led on from such a row stays with the client, so the mend does too.
		k := old.key
		if old.has(endField) && old.end < k {
			k = k.before()
		} else if old.has(endField) {
			continue
		}
		if j, kept := find(now, k); !kept && j > 0 && now[j-1].stopsShortOf(k) {
			now = slices.Replace(now, j-1, j, emptyRange(now[j-1].key, k), emptyRange(k.after(), now[j-1].end))
		}
	}
	if hasCursors(then) && len(now) > 0 && now[0].key != minKey {
		now = slices.Insert(now, 0, emptyRange(minKey, minKey))
	}
	return preface, now, nil
}

func hasCursors(nodes []node) bool {
	return len(nodes) > 0 && nodes[0].key == minKey && nodes[0].has(prefixField)
}

func find(nodes []node, k wireKey) (int, bool) {
	return slices.BinarySearchFunc(nodes, k, func(n node, k wireKey) int { return cmp.Compare(n.key, k) })
}

// stopsShortOf reports whether n is a range whose end a client takes to lie beyond k,
// though it does not.
func (n *node) stopsShortOf(k wireKey) bool {
	return n.has(endField) && n.end < k && k < n.end.after()
}
