package server

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/wire"
)

// admitted returns the viewer of a pass that may use one of the interfaces which
// [Application.Anonymous] can name. A connection that lasts should ask again whenever
// its pass changes, which it does with the configuration.
func (s *Server) admitted(ctx context.Context, name string, pass *access.Pass) (*access.Viewer, error) {
	v, err := pass.Viewer(ctx)
	if err == nil && v.LacksToken() && !slices.Contains(s.front.Load().anonymous, name) {
		return nil, wire.Unauthorized.Errorf("/%s needs a token, unless the configuration lists %[1]s under anonymous", name)
	}
	return v, err
}
