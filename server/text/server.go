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
	// unsyncedOrder keeps two connections from noting theirs in the wrong order.
	unsyncedOrder sync.Mutex

	mu          sync.Mutex // guards the rest, and orders changes of the settings
	sessions    []*session
	lastSession uint64
	diary       []string
}

// NewServer returns a server of a tree. Its version is for status to report.
func NewServer(t *tree.Tree, logger *slog.Logger, version string) *Server {
	s := &Server{tree: t, log: logger, version: version, requestBytes: maxRequestBytes}
	s.draining, s.drain = context.WithCancel(context.Background())
	s.settings.Store(&settings{access: readWrite, sync: true, levels: []string{"operator-error"}})
	return s
}

// LimitTime bounds the work on a read. Call it before the server is used.
func (s *Server) LimitTime(most time.Duration) { s.settings.Load().requestTime = most }

// Drain makes requests give up waiting for a dateline, from now on.
func (s *Server) Drain() { s.drain() }

// A store shows a snapshot to templates.
type store struct{ *tree.Snapshot }

func (s store) At(clock repo.Clock) template.Store { return store{s.Snapshot.At(clock)} }

// A txn shows a commit to templates.
type txn struct{ *tree.Txn }

func (x txn) At(clock repo.Clock) template.Store { return store{x.Txn.At(clock)} }
