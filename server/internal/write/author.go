package write

import (
	"context"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/sync/live"
)

// Author is whoever makes a write. The zero Author is the program that has opened the tree,
// and may do anything.
type Author struct {
	User string
	// Claims lets another server tell who this is. It is nil for the program itself, and
	// returns nil for a client without a token.
	Claims func() map[string]any
	// Permit, if set, is called inside the commit before the write is applied. It returns
	// the function that makes the remaining checks, given the tree after the write or the
	// error that applying it has met.
	Permit func(before node.Node, w graph.Write) (confirm func(after node.Node, failure error) error, _ error)
	// Validate, if set, takes the place of the tree's own validation.
	Validate func(Change) error
}

// Program returns the author that stands for the program which has opened the tree.
func Program() *Author { return new(Author) }

// Change is what a commit, triggers included, is about to do to the application's data.
// It is valid until the function that is given it returns.
type Change struct {
	// Before and After are the roots of the tree.
	Before, After node.Node
	// Nodes has each node that the commit writes or deletes, under the branches that lead
	// to it. It leaves out the indexes and the server's own keys.
	Nodes *graph.Graph
}

type authorKey struct{}

// ContextWithAuthor returns the context in which a released function writes as an author.
func ContextWithAuthor(ctx context.Context, a *Author) context.Context {
	return context.WithValue(ctx, authorKey{}, a)
}

// AuthorFromContext returns the author that a released function writes as. Without one in
// the context, that is the program.
func AuthorFromContext(ctx context.Context) *Author {
	if a, found := ctx.Value(authorKey{}).(*Author); found {
		return a
	}
	return Program()
}

// AuthorOfViewer returns the author of a session's writes.
func AuthorOfViewer(v live.Viewer) *Author {
	if own, isOwn := v.(interface{ Author() *Author }); isOwn {
		return own.Author()
	}
	// A program's own viewer can name its author only in the released way.
	return AuthorFromContext(v.Bind(context.Background())) //nolint:forbidigo // Bind is the released entry.
}
