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

// Pass is who one connection is, as tokens and policies come and go. It stays one
// user's, and must be closed.
type Pass struct {
	gate    *Gate
	changed func()
	user    atomic.Value // a string, apart from mu, which is held while a token is checked

	mu      sync.Mutex
	token   string
	viewer  *Viewer
	expires time.Time
	used    bool // so that the user is settled
	refused error
	unwatch func()
}

// Pass returns the pass for a token, which may be empty. It calls changed, if that is
// not nil, when Viewer may have a new answer.
func (g *Gate) Pass(token string, changed func()) *Pass {
	return &Pass{gate: g, changed: changed, token: token, unwatch: func() {}}
}

// Close releases the pass.
func (p *Pass) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unwatch()
}

// Show replaces the token, if it is not empty, and settles who the user is. Should
// it be refused, or impossible to check, Viewer says so from then on. The old token does not
// stand in, since a write that needs the new one's claims would be refused for good.
func (p *Pass) Show(ctx context.Context, token string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refused == nil && (token != "" || p.viewer == nil) {
		p.token = cmp.Or(token, p.token)
		p.refused = p.check(ctx)
		if p.changed != nil && (p.used || p.refused != nil) {
			p.changed()
		}
	}
	p.used = true
}

// Viewer returns the client's present rights. Its errors match [wire.Unauthorized], or
// [wire.Unavailable] if the token could not be checked. Either ends the pass.
func (p *Pass) Viewer(ctx context.Context) (*Viewer, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refused == nil && (p.viewer == nil || p.viewer.Outdated()) {
		p.refused = p.check(ctx)
	}
	// By the wall clock, which unlike a timer goes on while the machine sleeps.
	if p.refused == nil && !p.expires.IsZero() && !time.Now().Before(p.expires) {
		p.refused = refusal(errors.New("it has expired"))
	}
	if p.refused != nil {
		return nil, p.refused
	}
	return p.viewer, nil
}

// User returns the subject of the last token that was accepted, if there was one.
func (p *Pass) User() string {
	user, _ := p.user.Load().(string)
	return user
}

func refusal(cause error) error {
	if errors.Is(cause, wire.Unavailable) {
		return wire.Unavailable.Errorf("the token cannot be checked now: %v; try again shortly", cause)
	}
	return &wire.Error{Code: wire.Unauthorized, Message: "the token is refused: " + cause.Error()}
}

func (p *Pass) check(ctx context.Context) (err error) {
	policy := p.gate.policy.Load()
	var claims Claims
	// A server that checks no tokens takes no notice of them.
	if p.token != "" && policy.Authenticate != nil {
		claims, err = policy.Authenticate(ctx, p.token)
		if err == nil && claims == nil {
			claims = Claims{}
		}
	}
	var v *Viewer
	if err == nil {
		v, err = policy.viewer(claims)
	}
	if err == nil && p.used && v.user != p.viewer.user {
		err = errors.New("it is another user's; open a new connection")
	}
	if err != nil {
		policy.logFailedRequirement(err)
		return refusal(err)
	}
	p.unwatch()
	p.user.Store(v.user)
	p.viewer = v
	p.expires = claims.Expiry()
	if p.changed == nil {
		return nil
	}
	stop, timer := context.AfterFunc(policy.replaced, p.changed), (*time.Timer)(nil)
	if !p.expires.IsZero() {
		timer = time.AfterFunc(time.Until(p.expires), p.changed)
	}
	p.unwatch = func() {
		stop()
		if timer != nil {
			timer.Stop()
		}
	}
	return nil
}
