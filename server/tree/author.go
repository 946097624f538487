package tree

import (
	"cmp"
	"context"

	"github.com/winnow-sync/winnow/graph"
)

// Author is whoever makes a write. The zero Author is nobody, and may do anything.
type Author struct {
	User string
	// Claims lets another server tell who this is. It is nil for the program itself, and
	// returns nil for a client without a token.
	Claims func() map[string]any
	// Permit, if set, is asked inside the commit before the write is applied. It
	// returns the function that has the last word, given the tree afterwards or the
	// write's failure.
	Permit func(before Node, w graph.Write) (confirm func(after Node, failure error) error, _ error)
	// Validate, if set, takes the place of the function given to [Tree.ValidateWith].
	Validate func(Change) error
}

type authorKey struct{}

// WithAuthor returns a context in which [Tree.Write], [Tree.WriteOnce] and
// [Tree.Settled] are an author's.
func WithAuthor(ctx context.Context, a Author) context.Context {
	return context.WithValue(ctx, authorKey{}, a)
}

// AuthorOf returns the author of a context.
func AuthorOf(ctx context.Context) Author {
	a, _ := ctx.Value(authorKey{}).(Author)
	return a
}

func (x *Txn) writeAs(a Author, w graph.Write) error {
	confirm, err := x.stepAs(a, w)
	if err != nil {
		return err
	}
	return confirm()
}

// stepAs applies w, and leaves to its caller the checks that look at the outcome.
func (x *Txn) stepAs(a Author, w graph.Write) (func() error, error) {
	x.author = a
	if a.Permit == nil {
		return func() error { return nil }, x.write(w)
	}
	// First, or a rule for any key would be asked about the server's data.
	for k := range w.Children {
		if err := x.guard(k); err != nil {
			return nil, err
		}
	}
	confirm, err := a.Permit(x.At(graph.Clock(x.start)).Root(), w)
	if err != nil {
		return nil, err
	}
	if failure := x.write(w); failure != nil {
		return nil, cmp.Or(confirm(x.Root(), failure), failure)
	}
	return func() error { return confirm(x.Root(), nil) }, nil
}
