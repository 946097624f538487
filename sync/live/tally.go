package live

import "sync/atomic"

// A tally counts what a hub and its lanes hold. It is apart from their locks, which
// a costly query keeps for long.
type tally struct{ subscriptions, watches atomic.Int64 }

// Subscriptions returns how many queries the hub keeps current.
func (h *Hub) Subscriptions() int { return int(h.tally.subscriptions.Load()) }

// Watches returns how many watches share those.
func (h *Hub) Watches() int { return int(h.tally.watches.Load()) }
