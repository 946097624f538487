package tree

import (
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/cache"
)

// Observe sets the one observer of the tree's commits.
func (t *Tree) Observe(o repo.Observer) { t.repo.Observe(o) }

// Lookups counts those in the tree's cache, through every history since Open.
func (t *Tree) Lookups() *cache.Lookups { return &t.lookups }
