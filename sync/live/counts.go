package live

import "sync/atomic"

// counts says how much a hub and its lanes hold. It can be read without their locks, which
// a costly query keeps for long.
type counts struct{ subscriptions, watches atomic.Int64 }

// Subscriptions returns how many queries the hub keeps current.
func (h *Hub) Subscriptions() int { return int(h.counts.subscriptions.Load()) }

// Watches returns how many watches share the subscriptions.
func (h *Hub) Watches() int { return int(h.counts.watches.Load()) }
