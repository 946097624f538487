package graffy

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Service serves one tree to Graffy clients.
type Service struct {
	tree        *tree.Tree
	forward     write.Forwarder
	lastVersion atomic.Uint64
}

// New returns the service for a tree. What it forwards goes to [Service.AcceptAs]. Other
// programs use [NewService].
func New(t *tree.Tree, forward write.Forwarder) *Service {
	return &Service{tree: t, forward: forward}
}

// version returns a higher one than any before. It is the time in microseconds, which is
// above a client's milliseconds however its clock is set, and exact in JavaScript. The
// tree's clock would not do: it stands still when rules change a result, and falls when
// a backup is restored.
func (s *Service) version() uint64 {
	for {
		last := s.lastVersion.Load()
		if next := max(last+1, uint64(time.Now().UnixMicro())); s.lastVersion.CompareAndSwap(last, next) {
			return next
		}
	}
}

// Read answers a packed query with a packed graph.
func (s *Service) Read(ctx context.Context, viewer live.Viewer, view *cache.View, packed []byte) ([]byte, error) {
	version := s.version()
	q, err := parseQuestion(packed, version)
	if err != nil {
		return nil, err
	}
	found, err := live.Read(ctx, viewer, view, q.query.Plain())
	if err != nil {
		return nil, err
	}
	return q.pack(found, version)
}

func (q question) pack(found *graph.Graph, version uint64) ([]byte, error) {
	root, err := q.answer(found)
	if err != nil {
		return nil, err
	}
	return pack(nil, layout{}.inside(root), version), nil
}

// WriteAs carries out a packed graph, and returns it with its version. Other programs use
// [Service.Write].
func (s *Service) WriteAs(ctx context.Context, author *write.Author, packed []byte) ([]byte, error) {
	w, err := s.parseWrite("", packed)
	if err != nil {
		return nil, err
	}
	if _, err := s.queue(ctx, author, w).Wait(); err != nil {
		return nil, err
	}
	return w.receipt(), nil
}

type parsedWrite struct {
	nodes []node
	// draft has no author until the write is queued.
	draft  write.Request
	id     string
	packed []byte
	commit write.Commit // once it is queued
}

// parseWrite takes the id of the request, if it has one.
func (s *Service) parseWrite(id string, packed []byte) (*parsedWrite, error) {
	nodes, err := unpack(packed, wire.BadWrite)
	if err != nil {
		return nil, err
	}
	c, err := parseChange(nodes, nil)
	if err != nil {
		return nil, err
	}
	// The version is given in the write's turn, so it is below that of any result which
	// has a later write, and a late answer cannot undo that in a client's cache.
	draft := write.NewRequest(nil, c.outline())
	draft.Complete = func(root tree.Node) (graph.Write, uint64) { return c.complete(root), s.version() }
	if id != "" && len(nodes) > 0 {
		// Nothing keeps two clients from picking one id. A copy also has the same graph,
		// down to the time that its client has stamped on it.
		sum := sha256.Sum256(fmt.Appendf(nil, "%q%s", id, packed))
		draft.Once.Client = fmt.Sprintf("graffy-%x", sum[:16])
	}
	return &parsedWrite{nodes: nodes, draft: draft, id: id, packed: packed}, nil
}

// receipt returns the answer to a write that has succeeded.
func (w *parsedWrite) receipt() []byte { return pack(nil, w.nodes, w.commit.Receipt()) }
