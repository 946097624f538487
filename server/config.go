package server

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/winnow-sync/winnow/server/cluster"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/server/vertex"
)

// Config configures a server. Only Data is required.
type Config struct {
	// Data is the folder that holds everything. It is created if need be.
	Data string
	// CacheBytes bounds the memory for cached data; 256 MiB if zero.
	CacheBytes int64
	// Limits bound what clients may ask.
	Limits Limits
	// Heartbeat is how often an idle connection hears from the server; 15 seconds
	// if zero. A peer that is silent for three times as long is dropped.
	Heartbeat time.Duration
	// DrainTimeout is how long Close waits for requests; 10 seconds if zero.
	DrainTimeout time.Duration
	// Application, if not nil, is configured at once. Otherwise there are no rules, and
	// the indexes that the data folder has stay.
	Application *Application
	// Triggers run inside commits.
	Triggers []tree.Trigger
	// Handlers serve more routes, such as an application's pages, by their [http.ServeMux]
	// patterns. Hosts and origins are checked for them, and tokens are not.
	Handlers map[string]http.Handler
	// VertexActions are added, by name, to those that /vertex has.
	VertexActions map[string]vertex.Action
	// Cluster makes the server a replica, or a member of a cluster. Without its Token, one
	// is minted with its Secret, or else with the application's secret.
	Cluster cluster.Options
	// Insecure lets a server that checks no tokens listen beyond loopback, and be
	// reached under any name.
	Insecure bool
	// Predictable makes GUIDs and timestamps repeatable, for tests.
	Predictable bool
	// Logger is slog's default if nil.
	Logger *slog.Logger

	// fs is nil, for the real file system, except in tests.
	fs vfs.FS
}

// complete fills in the defaults, and checks the rest.
func (c *Config) complete() error {
	if c.Data == "" {
		return errors.New("the server needs a data folder")
	}
	if c.CacheBytes < 0 || c.Heartbeat < 0 || c.DrainTimeout < 0 {
		return errors.New("the server's sizes and durations cannot be negative")
	}
	c.Heartbeat = cmp.Or(c.Heartbeat, 15*time.Second)
	c.DrainTimeout = cmp.Or(c.DrainTimeout, 10*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return errors.Join(c.Limits.complete(), c.Cluster.Check())
}
