package access

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// Pass holds a connection's identity across token refreshes and policy reloads. It belongs to
// one user, and must be closed.
type Pass struct {
	gate    *Gate
	changed func()
	// user is a string. It can be read without mu, which is held while a token is checked.
	user atomic.Value

	mu      sync.Mutex
	token   string
	viewer  *Viewer
	expires time.Time
	// userFixed says that Show has been called, after which the user cannot change.
	userFixed bool
	// refusal ends the pass.
	refusal error
	// stopWatching stops the calls to changed for the present token and policy.
	stopWatching func()
}

// Pass returns the pass for a token, which may be empty. It calls changed, if that is
// not nil, when Viewer may have a new answer.
func (g *Gate) Pass(token string, changed func()) *Pass {
	return &Pass{gate: g, changed: changed, token: token, stopWatching: func() {}}
}

// Close releases the pass.
func (p *Pass) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopWatching()
}

// Show replaces the token, unless the new one is empty, and fixes who the user is. If the token
// is refused or cannot be checked, Viewer says so from then on. The old token does not
// stand in, since a write that needs the new one's claims would be refused for good.
func (p *Pass) Show(ctx context.Context, token string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refusal == nil && (token != "" || p.viewer == nil) {
		p.token = cmp.Or(token, p.token)
		p.refusal = p.check(ctx)
		if p.changed != nil && (p.userFixed || p.refusal != nil) {
			p.changed()
		}
	}
	p.userFixed = true
}

// Viewer returns the client's present rights. Its errors match [wire.Unauthorized], or
// [wire.Unavailable] if the token could not be checked. Either ends the pass.
func (p *Pass) Viewer(ctx context.Context) (*Viewer, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refusal == nil && (p.viewer == nil || p.viewer.Outdated()) {
		p.refusal = p.check(ctx)
	}
	// This goes by the wall clock, which unlike a timer goes on while the machine sleeps.
	if p.refusal == nil && !p.expires.IsZero() && !time.Now().Before(p.expires) {
		p.refusal = refuseToken(errors.New("it has expired"))
	}
	if p.refusal != nil {
		return nil, p.refusal
	}
	return p.viewer, nil
}

// User returns the subject of the last token that was accepted, if there was one.
func (p *Pass) User() string {
	user, _ := p.user.Load().(string)
	return user
}

func refuseToken(cause error) error {
	if errors.Is(cause, wire.Unavailable) {
		return wire.Unavailable.Errorf("the token cannot be checked now: %v; try again shortly", cause)
	}
	return &wire.Error{Code: wire.Unauthorized, Message: "the token is refused: " + cause.Error()}
}

// check checks the token under the policy in force, and sets the viewer.
func (p *Pass) check(ctx context.Context) error {
	policy := p.gate.policy.Load()
	claims, err := policy.authenticate(ctx, p.token)
	if err != nil {
		return refuseToken(err)
	}
	v, err := policy.viewer(claims)
	if err != nil {
		return refuseToken(err)
	}
	if p.userFixed && v.user != p.viewer.user {
		return refuseToken(errors.New("it is another user's; open a new connection"))
	}
	p.user.Store(v.user)
	p.viewer = v
	p.expires = claims.Expiry()
	p.watch(policy)
	return nil
}

// authenticate returns nil if there is no token, or if the policy takes no notice of tokens.
func (p *policy) authenticate(ctx context.Context, token string) (Claims, error) {
	if token == "" || p.Authenticate == nil {
		return nil, nil
	}
	claims, err := p.Authenticate(ctx, token)
	if err != nil {
		p.logFailedRequirement(err)
		return nil, err
	}
	if claims == nil {
		claims = Claims{}
	}
	return claims, nil
}

// watch has changed called when a policy is replaced, and when the token expires.
func (p *Pass) watch(policy *policy) {
	p.stopWatching()
	if p.changed == nil {
		return
	}
	stopPolicy := context.AfterFunc(policy.replaced, p.changed)
	var expiry *time.Timer
	if !p.expires.IsZero() {
		expiry = time.AfterFunc(time.Until(p.expires), p.changed)
	}
	p.stopWatching = func() {
		stopPolicy()
		if expiry != nil {
			expiry.Stop()
		}
	}
}
