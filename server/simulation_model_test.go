package server_test

import (
	"errors"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/treemodel"
	"github.com/winnow-sync/winnow/sync/wire"
)

// An instant is the tree after a commit.
type instant struct {
	clock graph.Clock
	root  *treemodel.Node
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
			seen = book.visible(i.root, user, nil).Graph()
		}
		text, err := seen.JSON(q)
		all, failures = append(all, string(text)), errors.Join(failures, err)
	}
	return all, failures
}

// A timeline is a history of the tree. It is only ever extended by copying.
type timeline []instant

func (h timeline) with(clock graph.Clock, root *treemodel.Node) timeline {
	return append(slices.Clip(h), instant{clock, root, root.Graph(), new([]*rulebook)})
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
func (h timeline) outcome(w graph.Write) (*treemodel.Node, wire.Code) {
	if code := h.condition(w, nil); code != "" {
		return nil, code
	}
	if root, ok := h.now().root.After(w); ok {
		return root, ""
	}
	return nil, wire.BadWrite
}

func (h timeline) condition(w graph.Write, path key.Path) wire.Code {
	if w.Unchanged != nil {
		since := h.from(*w.Unchanged)
		if *w.Unchanged > h.now().clock {
			return wire.BadWrite
		} else if slices.ContainsFunc(since, func(i instant) bool { return i.root.At(path...) != since[0].root.At(path...) }) {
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
