package server

import (
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/server/repo"
)

// On returns c with its data folder on another file system.
func (c Config) On(fs vfs.FS) Config {
	c.fs = fs
	return c
}

// Log returns the primitives that are on disk.
func (s *Server) Log() repo.View { return s.tree.Snapshot().View() }
