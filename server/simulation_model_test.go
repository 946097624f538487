package server_test

import (
	"errors"
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file is the simulation's model: nested maps, copied by every write. It
// shares no code with the server's tree or with the client's predictions.

// An item never changes. A branch has children, and nil is absent.
type item struct {
	value    graph.Value
	children map[string]*item
}

func (n *item) at(path ...string) *item {
	for _, k := range path {
		if n != nil {
			n = n.children[k]
		}
	}
	return n
}

// after returns what w makes of n, which is n itself if w writes nothing.
func (n *item) after(w graph.Write) (_ *item, ok bool) {
	switch {
	case w.Op == graph.OpKeep:
		return n, true
	case w.Op == graph.OpDelete:
		return nil, true
	case w.Op == graph.OpSet, w.Op == graph.OpIncrement && n == nil:
		return &item{value: w.Value}, true
	case w.Op == graph.OpIncrement:
		return &item{value: graph.Int(n.value.Int() + w.Value.Int())}, n.value.Type() == graph.TypeInt
	}
	var old map[string]*item
	if w.Op == graph.OpMerge && n != nil {
		if old = n.children; n.value.Type() == graph.TypeLink {
			return nil, false
		}
	}
	children := map[string]*item{}
	maps.Copy(children, old)
	for k, write := range w.Children {
		if children[k], ok = old[k].after(write); !ok {
			return nil, false
		} else if children[k] == nil {
			delete(children, k)
		}
	}
	if isNew := w.Op == graph.OpReplace || old == nil && len(w.Children) == 0; !isNew && maps.Equal(old, children) {
		return n, true
	}
	return &item{children: children}, true
}

func (n *item) graph() *graph.Graph {
	g := graph.New(graph.Range(key.Min, key.Max, 0))
	for k, child := range n.children {
		if child.children == nil {
			g.PutAt(nil, graph.Leaf(k, child.value, 0))
		} else {
			g.PutAt(nil, graph.Node{Kind: graph.KindBranch, Key: k, Children: child.graph()})
		}
	}
	return g
}

// An instant is the tree after a commit.
type instant struct {
	clock graph.Clock
	root  *item
	whole *graph.Graph
	// books were in force while it was the latest, since new rules do not move the clock.
	books *[]*rulebook
}

func (i instant) under(book *rulebook) {
	if !slices.Contains(*i.books, book) {
		*i.books = append(*i.books, book)
	}
}

// answers returns the results that a user may get, and the errors that q may meet.
func (i instant) answers(user string, q query.Query) (all []string, failures error) {
	for _, book := range *i.books {
		seen := i.whole
		if book != nil {
			seen = book.visible(i.root, user, nil).graph()
		}
		text, err := seen.JSON(q)
		all, failures = append(all, string(text)), errors.Join(failures, err)
	}
	return all, failures
}

// A timeline is a history of the tree. It is only ever extended by copying.
type timeline []instant

func (h timeline) with(clock graph.Clock, root *item) timeline {
	return append(slices.Clip(h), instant{clock, root, root.graph(), new([]*rulebook)})
}

func (h timeline) now() instant { return h[len(h)-1] }

// from returns the instant that a clock has seen, and those after it.
func (h timeline) from(clock graph.Clock) timeline {
	for len(h) > 1 && h[1].clock <= clock {
		h = h[1:]
	}
	return h
}

// outcome returns the tree after w, or the code that refuses it.
func (h timeline) outcome(w graph.Write) (*item, wire.Code) {
	if code := h.condition(w, nil); code != "" {
		return nil, code
	}
	if root, ok := h.now().root.after(w); ok {
		return root, ""
	}
	return nil, wire.BadWrite
}

func (h timeline) condition(w graph.Write, path key.Path) wire.Code {
	if w.Unchanged != nil {
		since := h.from(*w.Unchanged)
		if *w.Unchanged > h.now().clock {
			return wire.BadWrite
		} else if slices.ContainsFunc(since, func(i instant) bool { return i.root.at(path...) != since[0].root.at(path...) }) {
			return wire.Conflict
		}
	}
	for k, child := range w.Children {
		if code := h.condition(child, path.Child(k)); code != "" {
			return code
		}
	}
	return ""
}
