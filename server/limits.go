package server

import (
	"cmp"
	"fmt"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
)

// Limits bound what a client may ask. Zero stands for the value in [DefaultLimits].
// Depth, ResultNodes and LinkHops can only be lowered, since clients rely on them.
type Limits struct {
	// MessageBytes bounds a WebSocket message or an HTTP body.
	MessageBytes int
	// Depth bounds the nesting of the tree and of a query.
	Depth                int
	KeyBytes, ValueBytes int
	// ResultNodes bounds the keys in a result, and LinkHops the links in a row.
	ResultNodes, LinkHops int
	// Watches bounds the watches of one connection.
	Watches int
	// Connections bounds WebSockets, event streams and text connections together.
	Connections int
	// RequestTime bounds the work on one read.
	RequestTime time.Duration
}

// DefaultLimits returns the limits of a server that sets none.
func DefaultLimits() Limits {
	return Limits{
		MessageBytes: 32 << 20, Depth: key.MaxDepth, KeyBytes: tree.MaxKeyBytes, ValueBytes: tree.MaxValueBytes,
		ResultNodes: graph.MaxResultNodes, LinkHops: graph.MaxHops, Watches: 10_000, Connections: 100_000, RequestTime: 30 * time.Second,
	}
}

// complete fills in the defaults, and checks the rest.
func (l *Limits) complete() error {
	const huge = 1 << 30
	d := DefaultLimits()
	for _, f := range []struct {
		name           string
		value          *int
		fallback, most int
	}{
		{"message size", &l.MessageBytes, d.MessageBytes, huge}, {"depth", &l.Depth, d.Depth, d.Depth},
		{"key size", &l.KeyBytes, d.KeyBytes, 64 << 10}, {"value size", &l.ValueBytes, d.ValueBytes, huge},
		{"nodes of a result", &l.ResultNodes, d.ResultNodes, d.ResultNodes}, {"link hops", &l.LinkHops, d.LinkHops, d.LinkHops},
		{"watches", &l.Watches, d.Watches, huge}, {"connections", &l.Connections, d.Connections, huge},
	} {
		*f.value = cmp.Or(*f.value, f.fallback)
		if *f.value < 0 || *f.value > f.most {
			return fmt.Errorf("the limit on the %s must be from 1 to %d, not %d", f.name, f.most, *f.value)
		}
	}
	l.RequestTime = cmp.Or(l.RequestTime, d.RequestTime)
	if l.RequestTime < 0 {
		return fmt.Errorf("the limit on a request's time cannot be negative, as %v is", l.RequestTime)
	}
	return nil
}

func (l *Limits) ofTree() tree.Limits {
	return tree.Limits{
		Limits:   cache.Limits{Depth: l.Depth, Hops: l.LinkHops, Nodes: l.ResultNodes, Time: l.RequestTime},
		KeyBytes: l.KeyBytes, ValueBytes: l.ValueBytes,
	}
}
