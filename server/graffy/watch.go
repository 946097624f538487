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
	service *Service
	parsed  parsedQuery
	result  watched.Result
	started bool
	// clientNodes is the result as the client has it after the last update.
	clientNodes []node
}

// Watch returns a watch for a packed query.
func (s *Service) Watch(packed []byte) (*Watch, error) {
	q, err := parseQuery(packed, s.nextVersion())
	if err != nil {
		return nil, err
	}
	return &Watch{service: s, parsed: q}, nil
}

// Query returns the query of the tree that a session must watch for w.
func (w *Watch) Query() query.Query { return w.parsed.query }

// Update takes the session's next part for w's query, and returns the packed graphs to send,
// if any. An error ends the watch.
//
// If only existing values have changed, Update sends just those values. Otherwise it sends the
// whole result, because Graffy's fill module drops the rows that leave a window and looks for
// the rows that enter it only in the current frame.
func (w *Watch) Update(part wire.Part) (graphs [][]byte, err error) {
	current, err := w.apply(part)
	if err != nil {
		return nil, err
	}
	preface, current, err := patchRanges(w.clientNodes, current)
	if err != nil {
		return nil, err
	}
	send := func(nodes []node) { graphs = append(graphs, pack(nil, nodes, w.service.nextVersion())) }
	values, inPlace := changedValues(w.clientNodes, current)
	switch {
	case !w.started:
		send(current)
	case inPlace && len(values) > 0:
		send(values)
	case !inPlace:
		if len(preface) > 0 {
			send(preface)
		}
		send(current)
	}
	w.clientNodes = current
	w.started = true
	return graphs, nil
}

func (w *Watch) apply(part wire.Part) ([]node, error) {
	found, err := w.result.Apply(w.parsed.query, part)
	if err != nil {
		return nil, err
	}
	root, err := w.parsed.result(found)
	if err != nil {
		return nil, err
	}
	return layout{hoist: true}.children(root), nil
}

// changedValues returns the values that differ between two graphs. If the graphs differ in
// anything but values, inPlace is false.
func changedValues(previous, current []node) (values []node, inPlace bool) {
	if len(previous) != len(current) {
		return nil, false
	}
	for i, n := range current {
		old := &previous[i]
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

// patchRanges works around the keys that a client's ranges miss: MIN, and the keys that
// [wireKey.before] skips. The client would ignore a new row at such a key, and would keep a
// deleted one.
//
// Given the previous and the current result, patchRanges returns two graphs to send in order.
// The preface extends the range before each new row so that it covers the row. The patched
// graph is the current result, with a range over each deleted row.
func patchRanges(previous, current []node) (preface, patched []node, err error) {
	if hasCursors(current) && len(previous) > 0 && previous[0].key != minKey {
		return nil, nil, errCursorsAppeared
	}
	for i := range current {
		n := &current[i]
		j, existed := find(previous, n.key)
		switch {
		case n.has(endField):
		case existed && n.has(childrenField) && previous[j].has(childrenField):
			inner := *n
			inner.children, n.children, err = patchRanges(previous[j].children, n.children)
			if err != nil {
				return nil, nil, err
			}
			if len(inner.children) > 0 {
				preface = append(preface, inner)
			}
		case !existed && j > 0 && previous[j-1].stopsShortOf(n.key):
			extended := emptyRange(previous[j-1].key, n.key.after())
			preface = append(slices.DeleteFunc(preface, func(p node) bool { return p.key == extended.key }), extended)
		}
	}
	return preface, coverDeletedRows(previous, current), nil
}

// coverDeletedRows returns current with a range over each row of previous that has been
// deleted and that the ranges of current would miss.
func coverDeletedRows(previous, current []node) []node {
	for _, old := range previous {
		// The client keeps the inverted range that followed a skipped row, so later results
		// need the same patch.
		k := old.key
		if old.has(endField) && old.end < k {
			k = k.before()
		} else if old.has(endField) {
			continue
		}
		if j, kept := find(current, k); !kept && j > 0 && current[j-1].stopsShortOf(k) {
			current = slices.Replace(current, j-1, j, emptyRange(current[j-1].key, k), emptyRange(k.after(), current[j-1].end))
		}
	}
	if hasCursors(previous) && len(current) > 0 && current[0].key != minKey {
		current = slices.Insert(current, 0, emptyRange(minKey, minKey))
	}
	return current
}

func hasCursors(nodes []node) bool {
	return len(nodes) > 0 && nodes[0].key == minKey && nodes[0].has(prefixField)
}

func find(nodes []node, k wireKey) (int, bool) {
	return slices.BinarySearchFunc(nodes, k, func(n node, k wireKey) int { return cmp.Compare(n.key, k) })
}

// stopsShortOf reports whether n is a range that ends below k, although a client that steps
// past the end of n skips k.
func (n *node) stopsShortOf(k wireKey) bool {
	return n.has(endField) && n.end < k && k < n.end.after()
}
