package keyset

import (
	"context"
	"sync/atomic"
)

// Cache remembers the set that a server has in use, so that a new configuration with the
// same URL can take over its keys while the provider is down. The zero Cache is empty.
type Cache struct{ inUse atomic.Pointer[Set] }

// A handover is how a context takes a cache through access.JWT.Authenticator, whose
// parameters are public.
type handover struct {
	previous *Set
	opened   *Set
}

type handoverKey struct{}

// Prepare returns the context in which to [Open] the set of a new configuration. Call
// commit once that configuration is in force.
func (c *Cache) Prepare(ctx context.Context) (_ context.Context, commit func()) {
	h := &handover{previous: c.inUse.Load()}
	return context.WithValue(ctx, handoverKey{}, h), func() {
		c.inUse.Store(h.opened)
		h.previous = nil // or each set would keep all earlier ones alive
	}
}

// inheritKeys registers s with the context's cache, and returns the last good keys of its URL.
func (s *Set) inheritKeys() []key {
	h, ok := s.ctx.Value(handoverKey{}).(*handover)
	if !ok {
		return nil
	}
	h.opened = s
	if h.previous == nil || h.previous.url != s.url {
		return nil
	}
	return h.previous.latest.Load().keys
}
