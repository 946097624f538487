package live

import (
	"context"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
)

// A refresher works out what one change means for one subscription.
//
// A part is compared only with the same part of the old result. Whatever enters
// the result elsewhere is sent whole, even if it has been sent before, since a
// client need not keep what has left its result.
type refresher struct {
	sub    *subscription
	ctx    context.Context // made when it is first needed
	cancel context.CancelFunc
	change *graph.Graph
	delta  *graph.Graph
}

// part refreshes the probe of some hits.
func (r *refresher) part(hits []hit) error {
	p := hits[0].probe
	switch {
	case p.released:
		return nil
	case p.window != nil:
		return r.window(p, hits)
	case p.want.IsWhole() && r.sub.filtered():
		_, _, err := r.read(p.site.parent.path(), touched(hits[0].node), true)
		return err
	case p.want.IsWhole():
		// The change itself is all there is to know.
		forwarded := new(graph.Graph)
		forwarded.PutAt(p.site.parent.path(), hits[0].node)
		r.delta.Put(r.sub.result.News(forwarded))
		return nil
	}
	branch, root, err := r.read(p.site.parent.path(), p.want.At(p.site.key), true)
	if err == nil {
		p.descend(branch.Lookup(p.site.key), root)
	}
	return err
}

// read answers want inside the branch at path, and adds to the delta what the
// watches lack: all of it, unless the part was in the result before.
func (r *refresher) read(path key.Path, want query.Node, wasInResult bool) (branch, root *graph.Graph, err error) {
	q := want.Under(path)
	var then *graph.Graph
	if wasInResult {
		then, err = r.sub.result.Part(q)
	}
	if r.ctx == nil {
		r.ctx, r.cancel = r.sub.hub.allowance(r.sub.costly)
	}
	if err == nil {
		err = r.ctx.Err()
	}
	if err == nil {
		var inputs *graph.Graph
		root, inputs, err = r.sub.read(r.ctx, r.change, q)
		r.sub.watchInputs(inputs)
	}
	r.delta.Put(graph.Diff(then, root))
	return root.Lookup(path...).Children, root, err
}

func (r *refresher) window(p *probe, hits []hit) error {
	extent, rows, count := &p.window.extent, &p.window.rows, p.want.Count
	p.site.windows = p.site.windows.remove(extent)
	defer func() { p.site.windows = p.site.windows.insert(extent) }()
	path := p.site.path()
	load := func(from, to string, count int, wasInResult bool) error {
		want := p.want.At(from)
		want.End = to
		want.Count = count
		branch, root, err := r.read(path, want, wasInResult)
		if err == nil {
			p.addRows(branch, root, from, to, count)
			p.fit()
		}
		return err
	}

	// Deletions go first and then the nearest rows, so that no row is pushed out
	// only to be read again, and none is read only to be pushed out.
	if count < 0 {
		slices.Reverse(hits)
	}
	for _, deletions := range [...]bool{true, false} {
		for _, h := range hits {
			from, to := max(h.node.Key, extent.from), min(h.node.End, extent.to)
			if from >= to || deletions != (h.node.Kind == graph.KindAbsent) {
				continue
			}
			if deletions {
				p.dropRows(from, to)
			}
			if err := load(from, to, 0, true); err != nil {
				return err
			}
		}
	}

	switch {
	case count > rows.Len() && extent.to < p.want.End:
		from := extent.to
		extent.to = p.want.End
		return load(from, extent.to, count-rows.Len(), false)
	case -count > rows.Len() && extent.from > p.want.Key:
		to := extent.from
		extent.from = p.want.Key
		return load(extent.from, to, count+rows.Len(), false)
	}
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
