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

// New returns the service for a tree. The writes that it forwards must be passed to
// [Service.AcceptAs]. Other programs use [NewService].
func New(t *tree.Tree, forward write.Forwarder) *Service {
	return &Service{tree: t, forward: forward}
}

// nextVersion returns a version that is higher than all earlier ones. A version is the time in
// microseconds. That is above a client's timestamps, which are in milliseconds, however the
// client's clock is set, and JavaScript represents it exactly. The tree's clock cannot serve
// as the version: it does not advance when rules change a result, and it goes back when a
// backup is restored.
func (s *Service) nextVersion() uint64 {
	for {
		last := s.lastVersion.Load()
		next := max(last+1, uint64(time.Now().UnixMicro()))
		if s.lastVersion.CompareAndSwap(last, next) {
			return next
		}
	}
}

// raiseVersion makes all later versions higher than the given one.
func (s *Service) raiseVersion(version uint64) {
	for {
		last := s.lastVersion.Load()
		if last >= version {
			return
		}
		if s.lastVersion.CompareAndSwap(last, version) {
			return
		}
	}
}

// Read answers a packed query with a packed graph.
func (s *Service) Read(ctx context.Context, viewer live.Viewer, view *cache.View, packed []byte) ([]byte, error) {
	version := s.nextVersion()
	q, err := parseQuery(packed, version)
	if err != nil {
		return nil, err
	}
	found, err := live.Read(ctx, viewer, view, q.query.Plain())
	if err != nil {
		return nil, err
	}
	return q.pack(found, version)
}

func (q parsedQuery) pack(found *graph.Graph, version uint64) ([]byte, error) {
	root, err := q.result(found)
	if err != nil {
		return nil, err
	}
	return pack(nil, layout{}.children(root), version), nil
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
	commit write.Commit // nil until the write is queued
}

// parseWrite reads a packed graph. The id is the request's, or empty if the request has none.
func (s *Service) parseWrite(id string, packed []byte) (*parsedWrite, error) {
	nodes, err := unpack(packed, wire.BadWrite)
	if err != nil {
		return nil, err
	}
	c, err := parseChange(nodes, nil)
	if err != nil {
		return nil, err
	}
	// The write gets its version inside the commit. The version is therefore lower than that
	// of any result that includes a later write, so a late answer to this write cannot undo
	// the later write in a client's cache.
	draft := write.NewRequest(nil, c.outline())
	draft.Complete = func(root tree.Node) (graph.Write, uint64) { return c.complete(root), s.nextVersion() }
	if id != "" && len(nodes) > 0 {
		// Two clients may pick the same id, so the id alone does not identify a write. A write
		// that is sent again also has the same graph, including the client's timestamps.
		sum := sha256.Sum256(fmt.Appendf(nil, "%q%s", id, packed))
		draft.Once.Client = fmt.Sprintf("graffy-%x", sum[:16])
	}
	return &parsedWrite{nodes: nodes, draft: draft, id: id, packed: packed}, nil
}

// receipt returns the answer to a write that has succeeded.
func (w *parsedWrite) receipt() []byte { return pack(nil, w.nodes, w.commit.Receipt()) }
