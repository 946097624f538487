package live

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A subscription keeps one query current for all who watch it.
type subscription struct {
	hub    *Hub
	key    string
	query  query.Query
	costly bool // and in a lane that admits it
	// watches stay about in the order of their arrival, which is also that of their memory.
	// The processor can then fetch ahead when they are all told.
	watches []*watch
	result  cache.Result
	version *version
	probes  []*probe // of the query's top level
	follows map[followKey]*follow

	// viewer is everyone unless the query is filtered. Then inputs is what that has
	// depended on, some of which may no longer matter once it is beyond maxInputs.
	viewer        Viewer
	inputs        *graph.Graph
	maxInputs     int
	probingInputs bool
}

// A hit is a probe and the node of a change that touches it.
type hit struct {
	probe *probe
	node  graph.Node
}

// refresh reads again the parts of the result that a change has hit.
func (s *subscription) refresh(change *graph.Graph, hits []hit) {
	if s.inputs.Size() > s.maxInputs || slices.ContainsFunc(hits, func(h hit) bool { return h.probe.input }) {
		s.reread(change)
		return
	}
	// Outer parts go first, since reading them again often settles inner ones.
	slices.SortStableFunc(hits, func(a, b hit) int { return cmp.Compare(a.probe.order, b.probe.order) })
	r := refresher{sub: s, change: change, delta: new(graph.Graph)}
	var err error
	for len(hits) > 0 && err == nil {
		n := 1
		for n < len(hits) && hits[n].probe == hits[0].probe {
			n++
		}
		err, hits = r.part(hits[:n]), hits[n:]
	}
	if r.cancel != nil {
		r.cancel()
	}
	if err == nil && !r.delta.Empty() {
		err = cmp.Or(s.result.Apply(r.delta), s.result.Check(s.hub.view))
	}
	switch {
	case s.outgrown(err, s.result.Size()/2):
		s.end(errCostly)
	case err != nil:
		// The part that failed may be one that the same change takes out of the
		// result. Only reading all of it can tell.
		s.reread(change)
	default:
		s.publish(r.delta)
	}
}

// errCostly ends a subscription whose watches are to go on in a lane.
var errCostly = errors.New("the query is costly")

func (s *subscription) outgrown(err error, size int) bool {
	return !s.costly && (size > costlyBytes || errors.Is(err, context.DeadlineExceeded))
}

func (s *subscription) end(cause error) {
	s.retire()
	s.announce(&version{err: cause})
}

// reread reads the whole result, from have where it can.
func (s *subscription) reread(have *graph.Graph) {
	then, err := s.version.whole()
	var now, inputs *graph.Graph
	if err == nil {
		ctx, cancel := s.hub.allowance(s.costly)
		now, inputs, err = s.read(ctx, have, s.query)
		cancel()
	}
	if s.outgrown(err, now.Size()+inputs.Size()) {
		err = errCostly
	}
	if err != nil {
		s.end(err)
		return
	}
	s.adopt(now, inputs)
	s.publish(graph.Diff(then.Graph, now))
}

// adopt takes the whole result at the hub's clock, and sets new probes.
func (s *subscription) adopt(answer, inputs *graph.Graph) {
	releaseAll(s.probes)
	s.result = cache.NewResult(s.query, answer)
	s.probes = s.probeAll(&s.hub.index, answer, answer, s.query)
	s.inputs = nil
	s.maxInputs = 2*inputs.Size() + 16<<10
	s.watchInputs(inputs)
}

func (s *subscription) filtered() bool { return s.viewer != Viewer(everyone{}) }

// read answers a part of the query at the hub's clock, at which have is true.
func (s *subscription) read(ctx context.Context, have *graph.Graph, q query.Query) (answer, inputs *graph.Graph, err error) {
	if s.filtered() {
		return s.viewer.Read(ctx, s.hub.view, q)
	}
	answer, err = s.hub.view.Read(ctx, have, q)
	return answer, nil, err
}

func (s *subscription) publish(delta *graph.Graph) {
	if !delta.Empty() {
		v := newVersion(s.result.Snapshot())
		v.previous = s.version.number
		v.delta = &wire.Payload{Graph: delta}
		s.announce(v)
	}
}

func (s *subscription) announce(v *version) {
	s.version = v
	for _, w := range s.watches {
		w.wake()
	}
}

// retire takes s out of the hub. Its watches can still see its last version.
func (s *subscription) retire() {
	releaseAll(s.probes)
	s.probes = nil
	if s.hub.subscriptions[s.key] == s {
		delete(s.hub.subscriptions, s.key)
		s.hub.tally.subscriptions.Add(-1)
	}
}
