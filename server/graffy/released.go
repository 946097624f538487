package graffy

import (
	"context"

	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/tree"
)

// This file has the released functions that take a write's author from a context. The server
// does not use them.

// NewService returns the service for a tree. The writes that it forwards must be passed to
// [Service.Accept].
func NewService(t *tree.Tree, forward tree.Forwarder) *Service {
	return New(t, func(ctx context.Context, author *write.Author, payload func() string) write.Forwarded {
		return forward(write.ContextWithAuthor(ctx, author), payload)
	})
}

// Write carries out a packed graph as the author that ctx is bound to, and returns it
// with its version.
func (s *Service) Write(ctx context.Context, packed []byte) ([]byte, error) {
	return s.WriteAs(ctx, write.AuthorFromContext(ctx), packed)
}

// Accept starts a write that another server's service has forwarded, and returns a function
// that waits for the result.
func (s *Service) Accept(ctx context.Context, payload string) func() (string, error) {
	return s.AcceptAs(ctx, write.AuthorFromContext(ctx), payload)
}
