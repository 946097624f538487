package client

import (
	"context"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/sync/wire"
)

// WithToken has the client show the tokens that source gives. That is asked in Dial,
// for each new connection, and before a token expires.
//
// A client stays with the user of its first token. With [WithFile], that user has
// a cache and a queue of their own in the file, so a source that is offline should
// return its last token, expired or not.
func WithToken(source func(context.Context) (string, error)) DialOption {
	return func(c *Client) { c.identity.source = source }
}

// An identity is one user's tokens. One goroutine at a time uses it.
type identity struct {
	source func(context.Context) (string, error) // nil for nobody
	user   string
	first  *credential // until a connection takes it
}

// A credential is a token and what it claims. Only the server can tell whether that
// is true, and a token that is no JWT claims nothing.
type credential struct {
	token, user string
	expires     time.Time
}

func (i *identity) ask(ctx context.Context) (k credential, err error) {
	if i.source == nil {
		return k, nil
	}
	k.token, err = i.source(ctx)
	if err != nil {
		return k, fmt.Errorf("cannot get a token: %w", err)
	}
	claims := jwt.MapClaims{}
	_, _, _ = jwt.NewParser().ParseUnverified(k.token, claims)
	if expiry, _ := claims.GetExpirationTime(); expiry != nil {
		k.expires = expiry.Time
	}
	k.user, _ = claims.GetSubject()
	return k, nil
}

// settle finds out who the user is.
func (i *identity) settle(ctx context.Context) error {
	first, err := i.ask(ctx)
	i.user = first.user
	i.first = &first
	return err
}

// next returns a token to show.
func (i *identity) next(ctx context.Context) (credential, error) {
	if first := i.first; first != nil {
		i.first = nil
		return *first, nil
	}
	k, err := i.ask(ctx)
	if err == nil && k.user != i.user {
		// The cache and the queue are the first user's.
		err = wire.Unauthorized.Errorf("the token is for %q and this client for %q; close it and dial again", k.user, i.user)
	}
	return k, err
}

// refresh shows new tokens on a connection until ctx ends. It asks each time that half
// of a token's remaining life has passed, since a source may keep one until it is
// nearly spent, and the server's clock may be ahead.
func (c *Client) refresh(ctx context.Context, shown credential) {
	for overdue := newBackOff(time.Second); !shown.expires.IsZero(); {
		left := time.Until(shown.expires)
		wait := max(left/2, 250*time.Millisecond)
		if left <= 0 {
			// The server still takes it, so this clock is ahead, and every token looks spent.
			wait = overdue.NextBackOff()
		}
		if !pause(ctx, wait) {
			return
		}
		if k, err := c.identity.next(ctx); err == nil && k.token != shown.token {
			shown = k
			c.mu.Lock()
			_ = c.enqueue(c.prepare(&call{}, wire.Request{Op: wire.OpHello, Auth: k.token})) // or else the old one runs out
			c.mu.Unlock()
		}
	}
}
