package tree

import (
	"context"
	"errors"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A history is one log, and the cache of its tree. A restore from zero replaces the log, and
// so starts a new history.
type history struct {
	tree  *Tree
	log   repo.View
	cache *cache.Cache
}

// startHistory makes the repository's present log the one that reads use.
func (t *Tree) startHistory() {
	h := &history{tree: t, log: t.repo.Latest()}
	h.cache = cache.New(h.source(nil), h.log.Clock(), t.cacheBytes)
	h.cache.DerivedKeys = []string{primitivesKey, typesKey}
	h.cache.Derive = h.mirrorChange
	h.cache.Limits = t.limits.Load().Limits
	h.cache.Lookups = &t.lookups
	if old := t.current.Swap(h); old != nil {
		old.cache.Retire()
	}
}

// A durableChange is what the commits of one group have changed.
type durableChange struct {
	nodes *graph.Graph
	// finishedIndexes have become complete.
	finishedIndexes []string
}

// noteDurable takes in one commit of a group that is on disk.
func (t *Tree) noteDurable(change *graph.Graph, finishedIndexes []string, needsMaintenance bool) {
	t.durable.nodes.Put(change)
	t.durable.finishedIndexes = append(t.durable.finishedIndexes, finishedIndexes...)
	if needsMaintenance {
		t.wakeMaintenance()
	}
}

// makeVisible gives the cache a new latest view for a group that is on disk, which wakes the hubs
// that keep watches current. The repository's writer calls it as Options.Committed. By then it has
// called noteDurable for each commit of the group, as Txn.finish has arranged.
func (t *Tree) makeVisible(clock graph.Clock) {
	change := t.durable
	t.durable = durableChange{nodes: new(graph.Graph)}
	if h := t.current.Load(); h.log.SameLog(t.repo.Latest()) {
		// A finished index appears without being in the change, so its watchers must read it again.
		h.cache.Advance(clock, change.nodes, change.finishedIndexes...)
	} else {
		t.startHistory()
	}
}

// Latest returns the tree after the last commit that is on disk.
func (t *Tree) Latest() *cache.View { return t.current.Load().cache.Latest() }

// Past returns the tree at a clock that is not after the latest. Reads of it
// fail once they have together looked at more than budget index entries.
func (t *Tree) Past(at graph.Clock, budget int) *cache.View {
	return t.current.Load().past(at, &budget)
}

// AsOf returns the tree after the last commit that ended at or before a clock.
func (t *Tree) AsOf(clock graph.Clock) (*cache.View, error) {
	h := t.current.Load()
	latest := h.cache.Latest()
	if clock > latest.Clock() {
		return nil, wire.BadRequest.Errorf("clock %d is in the future: the tree is at %d", clock, latest.Clock())
	}
	wholeCommits, err := h.log.Latest().At(clock).Settled()
	if err != nil || wholeCommits.Clock() == latest.Clock() {
		return latest, err
	}
	return h.past(wholeCommits.Clock(), nil), nil
}

// Checksum identifies the history up to a clock.
func (t *Tree) Checksum(at graph.Clock) (uint64, error) {
	return t.current.Load().log.Latest().At(at).Checksum()
}

// Snapshot returns the primitives at the clock of Latest.
func (t *Tree) Snapshot() *Snapshot {
	h := t.current.Load()
	clock := h.cache.Latest().Clock()
	return &Snapshot{view: new(h.log.Latest().At(clock))}
}

func (h *history) past(at graph.Clock, budget *int) *cache.View {
	uncached := cache.New(h.source(budget), at, 0)
	uncached.Limits = h.tree.limits.Load().Limits
	return uncached.Latest()
}

// source returns the function that reads the stored tree for a cache. A nil budget is no limit.
func (h *history) source(budget *int) cache.Source {
	return func(ctx context.Context, at graph.Clock, q query.Query) (found *graph.Graph, err error) {
		view := h.log.Latest().At(at)
		err = view.ReadIndex(func(index *repo.Index) error {
			r := &reader{ctx: ctx, view: &view, index: index, budget: budget, maxNodes: h.tree.limits.Load().Nodes}
			found, err = r.answerFromRoot(q)
			return err
		})
		return found, err
	}
}

// answerFromRoot answers a query on the whole tree, with $primitives and $types.
func (r *reader) answerFromRoot(q query.Query) (*graph.Graph, error) {
	id, err := r.root()
	if err != nil {
		return nil, err
	}
	var m *mirror // opened only if the query needs it
	found, err := answer(rootBranch{storedBranch{r, id}, func() *mirror {
		if m == nil {
			m = newMirror(*r.view, r.step)
		}
		return m
	}}, q)
	if m != nil {
		err = errors.Join(err, m.Close())
	}
	return found, err
}
