package client

import (
	"context"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/winnow-sync/winnow/sync/wire"
)

// minRefreshDelay is the shortest wait before asking for a new token.
const minRefreshDelay = 250 * time.Millisecond

// An identity supplies the tokens of one user. One goroutine at a time uses it.
type identity struct {
	source func(context.Context) (string, error) // nil for an anonymous client
	user   string
	first  *credential // the token that Dial fetched, until a connection takes it
}

// A credential is a token and its claims. The client does not verify the claims, since
// only the server can. A token that is not a JWT has no user and no expiry.
type credential struct {
	token   string
	user    string
	expires time.Time
}

// fetch gets a token from the source.
func (i *identity) fetch(ctx context.Context) (credential, error) {
	if i.source == nil {
		return credential{}, nil
	}
	token, err := i.source(ctx)
	if err != nil {
		return credential{}, fmt.Errorf("cannot get a token: %w", err)
	}
	fetched := credential{token: token}
	claims := jwt.MapClaims{}
	_, _, _ = jwt.NewParser().ParseUnverified(token, claims)
	if expiry, _ := claims.GetExpirationTime(); expiry != nil {
		fetched.expires = expiry.Time
	}
	fetched.user, _ = claims.GetSubject()
	return fetched, nil
}

// identify fetches the first token, which fixes the client's user.
func (i *identity) identify(ctx context.Context) error {
	first, err := i.fetch(ctx)
	if err != nil {
		return err
	}
	i.user = first.user
	i.first = &first
	return nil
}

// next returns the next token to send. It refuses a token of another user, because the
// cache and the queue belong to the first user.
func (i *identity) next(ctx context.Context) (credential, error) {
	if first := i.first; first != nil {
		i.first = nil
		return *first, nil
	}
	fetched, err := i.fetch(ctx)
	if err != nil {
		return credential{}, err
	}
	if fetched.user != i.user {
		return credential{}, wire.Unauthorized.Errorf("the token is for %q and this client for %q; close it and dial again", fetched.user, i.user)
	}
	return fetched, nil
}

// refreshTokens sends new tokens on a connection until ctx ends. It asks the source each
// time that half of the current token's remaining life has passed. Asking once would not
// be enough: a source may return the same token until it has nearly expired, and the
// server's clock may be ahead of the client's.
func (c *Client) refreshTokens(ctx context.Context, current credential) {
	expiredDelays := newBackOff(time.Second)
	for !current.expires.IsZero() {
		remaining := time.Until(current.expires)
		delay := max(remaining/2, minRefreshDelay)
		if remaining <= 0 {
			// The server still accepts the token, so the client's clock is ahead and every
			// token will look expired. Back off, so as not to flood the source.
			delay = expiredDelays.NextBackOff()
		}
		if err := sleep(ctx, delay); err != nil {
			return
		}
		fetched, err := c.identity.next(ctx)
		if err != nil || fetched.token == current.token {
			continue
		}
		current = fetched
		c.mu.Lock()
		// If this fails, the old token expires and the client reconnects.
		_ = c.enqueueCall(c.newCall(wire.Request{Op: wire.OpHello, Auth: current.token}))
		c.mu.Unlock()
	}
}
