package transport

import (
	"bytes"
	"context"
	"slices"
	"sync/atomic"

	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/internal/peertoken"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A textGuard admits admins and peers to one text connection. Where tokens are not
// checked, it admits whoever can connect.
type textGuard struct {
	gate  *access.Gate
	peers *peertoken.Credentials
	pass  *access.Pass
	// peerSecret has signed the connection's last token, if that was a peer's. The peer
	// is admitted for as long as the server has that secret.
	peerSecret atomic.Pointer[[]byte]
}

// check is a text.Guard.
func (g *textGuard) check(ctx context.Context, token string) error {
	var refusal error
	if token != "" {
		refusal = g.show(ctx, token)
	}
	if !g.gate.Authenticates() || g.isPeer() {
		return nil
	}
	if refusal != nil {
		return refusal
	}
	viewer, err := g.pass.Viewer(ctx)
	if err != nil {
		return err
	}
	return viewer.RequireAdmin("the text protocol")
}

// show takes a token. It returns the refusal of a peer token; the pass has that of any other.
func (g *textGuard) show(ctx context.Context, token string) error {
	peerToken := peertoken.Find(token)
	secret, err := peertoken.Verify(peerToken, g.peers.Secrets())
	// Any other token is an admin's, unless it carries a valid peer token.
	if peerToken != token && err != nil {
		g.pass.Show(ctx, token)
	}
	g.peerSecret.Store(&secret)
	if peerToken == token && err != nil {
		return wire.Unauthorized.Errorf("the peer token is refused: %v", err)
	}
	return nil
}

func (g *textGuard) isPeer() bool {
	shown := g.peerSecret.Load()
	return shown != nil && slices.ContainsFunc(g.peers.Secrets(), func(secret []byte) bool { return bytes.Equal(secret, *shown) })
}
