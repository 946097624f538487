package tree

import (
	"cmp"
	"fmt"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// The default limits on what a node holds, in bytes.
const (
	MaxKeyBytes   = index.MaxKeyBytes
	MaxValueBytes = 1 << 20
)

// Limits bound reads and writes; the Depth bounds both. What is stored already, or
// comes from a restore, may be beyond them.
type Limits struct {
	cache.Limits
	// Writes beyond these fail with an error that matches [wire.TooLarge].
	KeyBytes, ValueBytes int
}

// Limit sets the limits, before the tree is used. Zero leaves the default.
func (t *Tree) Limit(l Limits) {
	l.KeyBytes = cmp.Or(l.KeyBytes, MaxKeyBytes)
	l.ValueBytes = cmp.Or(l.ValueBytes, MaxValueBytes)
	l.Depth = cmp.Or(l.Depth, key.MaxDepth)
	l.Nodes = cmp.Or(l.Nodes, graph.MaxResultNodes)
	t.limits.Store(&l)
	t.current.Load().cache.Limits = l.Limits
}

// check returns which limit a new child of a path is beyond, if any.
func (l *Limits) check(parent key.Path, k, value string) error {
	switch {
	case len(k) > l.KeyBytes:
		return tooLarge(parent, "a key", len(k), l.KeyBytes)
	case len(value) > l.ValueBytes:
		return tooLarge(parent.Child(k), "the value", len(value), l.ValueBytes)
	case len(parent) >= l.Depth:
		return graph.InvalidWrite(parent.Child(k), fmt.Errorf("the tree is at most %d keys deep", l.Depth))
	}
	return nil
}

func tooLarge(path key.Path, what string, size, limit int) error {
	return wire.TooLarge.Errorf("%s at %.400s has %d bytes, and the limit is %d", what, path, size, limit)
}
