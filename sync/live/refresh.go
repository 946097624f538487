package live

import (
	"cmp"
	"context"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// A refresher works out the delta of one change for one subscription.
//
// It compares each part only with the same part of the old result. A node that enters the result
// at another place is sent whole, even if it has been sent before, since a client need not keep
// what has left its result.
type refresher struct {
	sub    *subscription
	change *graph.Graph
	delta  *graph.Graph
	// ctx is made by the first read. Most changes need none.
	ctx    context.Context
	cancel context.CancelFunc
}

// deltaFor returns what a change adds to the result, and updates the probes that it has hit.
func (s *subscription) deltaFor(change *graph.Graph, hits []hit) (*graph.Graph, error) {
	// Outer probes go first, since reading their parts again often releases the inner ones.
	slices.SortStableFunc(hits, func(a, b hit) int { return cmp.Compare(a.probe.order, b.probe.order) })
	r := refresher{sub: s, change: change, delta: new(graph.Graph)}
	var err error
	for len(hits) > 0 && err == nil {
		n := 1
		for n < len(hits) && hits[n].probe == hits[0].probe {
			n++
		}
		err = r.refreshProbe(hits[0].probe, hits[:n])
		hits = hits[n:]
	}
	if r.cancel != nil {
		r.cancel()
	}
	return r.delta, err
}

func (r *refresher) refreshProbe(p *probe, hits []hit) error {
	switch {
	case p.released:
		return nil
	case p.window != nil:
		return r.refreshWindow(p, hits)
	case p.want.IsWhole() && r.sub.isFiltered():
		for _, h := range hits {
			if _, _, err := r.read(p.at.parent.path(), queryForChange(h.node), true); err != nil {
				return err
			}
		}
		return nil
	case p.want.IsWhole():
		// The change has all that the watches need.
		forwarded := new(graph.Graph)
		forwarded.PutAt(p.at.parent.path(), hits[0].node)
		r.delta.Put(r.sub.result.News(forwarded))
		return nil
	}
	branch, root, err := r.read(p.at.parent.path(), p.want.At(p.at.key), true)
	if err != nil {
		return err
	}
	p.descend(branch.Lookup(p.at.key), root)
	return nil
}

// queryForChange returns the query for exactly the keys that a node of a change touches.
func queryForChange(n graph.Node) query.Node {
	want := query.Node{Key: n.Key}
	switch {
	case n.Kind == graph.KindAbsent && !key.Adjacent(n.Key, n.End):
		want.End = n.End
	case n.Kind == graph.KindBranch && !n.Children.Complete():
		for child := range n.Children.Nodes() {
			want.Children = append(want.Children, queryForChange(child))
		}
	}
	return want
}

// read answers want inside the branch at path. It returns the answer from that branch and from the
// root, and adds to the delta what the watches lack. That is all of the answer, unless this part
// was in the result before.
func (r *refresher) read(path key.Path, want query.Node, wasInResult bool) (branch, root *graph.Graph, err error) {
	q := want.Under(path)
	var old *graph.Graph
	if wasInResult {
		old, err = r.sub.result.Part(q)
		if err != nil {
			return nil, nil, err
		}
	}
	if r.ctx == nil {
		r.ctx, r.cancel = r.sub.hub.workContext(r.sub.family.costly, 0)
	}
	if err := r.ctx.Err(); err != nil {
		return nil, nil, err
	}
	root, inputs, err := r.sub.read(r.ctx, r.change, q)
	if err != nil {
		return nil, nil, err
	}
	r.sub.addInputs(inputs)
	r.delta.Put(graph.Diff(old, root))
	return root.Lookup(path...).Children, root, nil
}

// refreshWindow applies the hits on a window, and refills it if it has lost rows.
func (r *refresher) refreshWindow(p *probe, hits []hit) error {
	// The extent may change, so it leaves the interval tree until the end.
	extent := &p.window.extent
	p.at.windows = p.at.windows.remove(extent)
	defer func() { p.at.windows = p.at.windows.insert(extent) }()

	// Deletions go first and then the nearest rows, so that no row is pushed out
	// only to be read again, and none is read only to be pushed out.
	if p.want.Count < 0 {
		slices.Reverse(hits)
	}
	path := p.at.path()
	for _, deletions := range [...]bool{true, false} {
		for _, h := range hits {
			from, to := max(h.node.Key, extent.from), min(h.node.End, extent.to)
			if from >= to || deletions != (h.node.Kind == graph.KindAbsent) {
				continue
			}
			if deletions {
				p.dropRows(from, to)
			}
			if err := r.loadRows(p, path, from, to, 0, true); err != nil {
				return err
			}
		}
	}
	return r.refillWindow(p, path)
}

// refillWindow reads the rows beyond the extent of a window that was full and no longer is.
func (r *refresher) refillWindow(p *probe, path key.Path) error {
	extent, rows, count := &p.window.extent, p.window.rows.Len(), p.want.Count
	switch {
	case count > rows && extent.to < p.want.End:
		from := extent.to
		extent.to = p.want.End
		return r.loadRows(p, path, from, extent.to, count-rows, false)
	case -count > rows && extent.from > p.want.Key:
		to := extent.from
		extent.from = p.want.Key
		return r.loadRows(p, path, extent.from, to, count+rows, false)
	}
	return nil
}

// loadRows reads a part of the range of a window over the branch at path, and adds its rows.
func (r *refresher) loadRows(p *probe, path key.Path, from, to string, count int, wasInResult bool) error {
	want := p.want.At(from)
	want.End = to
	want.Count = count
	branch, root, err := r.read(path, want, wasInResult)
	if err != nil {
		return err
	}
	p.addRows(branch, root, from, to, count)
	p.trim()
	return nil
}

func (p *probe) dropRows(from, to string) {
	var dropped []string
	p.window.rows.Ascend(from, func(k string, _ *probe) bool {
		if k < to {
			dropped = append(dropped, k)
		}
		return k < to
	})
	for _, k := range dropped {
		row, _ := p.window.rows.Delete(k)
		row.release()
	}
}
