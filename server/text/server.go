package text

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/template"
	"github.com/winnow-sync/winnow/server/tree"
)

// Server holds what the text connections to one tree share.
type Server struct {
	tree    *tree.Tree
	log     *slog.Logger
	version string
	// requestBytes is maxRequestBytes, unless a test has lowered it.
	requestBytes int

	upstream  Upstream
	forwarder Forwarder

	draining context.Context
	drain    context.CancelFunc

	settings atomic.Pointer[settings]
	// unsynced is the last write that may be answered before it is on disk.
	unsynced atomic.Pointer[repo.Commit]
	// unsyncedOrder is held from submitting such a write to storing it in unsynced, so that
	// an earlier write never replaces a later one there.
	unsyncedOrder sync.Mutex

	mu          sync.Mutex // guards the rest, and orders changes of the settings
	sessions    []*session
	lastSession uint64
	diary       []string
}

// NewServer returns a server for a tree. The status request reports version.
func NewServer(t *tree.Tree, logger *slog.Logger, version string) *Server {
	s := &Server{tree: t, log: logger, version: version, requestBytes: maxRequestBytes}
	s.draining, s.drain = context.WithCancel(context.Background())
	s.settings.Store(&settings{access: readWrite, sync: true, levels: []string{"operator-error"}})
	return s
}

// LimitTime bounds the time that a read may work. Call it before the server is used.
func (s *Server) LimitTime(most time.Duration) { s.settings.Load().requestTime = most }

// Drain makes requests give up waiting for a dateline, from now on.
func (s *Server) Drain() { s.drain() }

// A store adapts a snapshot of the tree to [template.Store].
type store struct{ *tree.Snapshot }

func (s store) At(clock repo.Clock) template.Store { return store{s.Snapshot.At(clock)} }

// A txn adapts a commit of the tree to [template.Txn].
type txn struct{ *tree.Txn }

func (x txn) At(clock repo.Clock) template.Store { return store{x.Txn.At(clock)} }
