package live

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/internal/verdict"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/cache"
)

// A subscription keeps one query current for all who watch it. The hub's lock guards it.
//
// It holds the result at the hub's view, and probes for all that the result was read from. When a
// change hits some probes, refresh works out the delta, which is what the watches lack:
//
//   - Where the query asks for a whole node, the change itself is the delta. Under a viewer that
//     filters, the changed part is read again through the viewer.
//   - Where a branch or link on the way to other nodes is created, replaced or deleted, that part of
//     the query is read again, and its probes are replaced.
//   - Where a row enters or leaves a window, that row is read, and the window is trimmed or refilled.
//   - Where a verdict flips, the nodes that depend on it count as replaced (party.go).
//   - Where another input of the viewer changes, such as an index's definition or what a search has
//     read, any part of the result may change. Then the whole result is read again, and compared with
//     the old one.
//
// The delta is applied to the result, and becomes a new version. That marks each watch as changed.
type subscription struct {
	hub    *Hub
	family family
	// position is the subscription's index in its family's list.
	position int
	retired  bool
	query    query.Query
	// members is empty only once the subscription has retired. The result is read through the first one's viewer.
	members []*member
	result  cache.Result
	version *version
	// probes are those of the query's top level, and those of the inputs.
	probes      []*probe
	linkTargets map[linkTargetKey]*linkTarget

	// inputs is what a viewer that filters has read, apart from its verdicts. It only grows between whole
	// reads, so it gathers nodes that no longer matter. Beyond maxInputs bytes, the result is read whole again.
	inputs    *graph.Graph
	maxInputs int
	// probingInputs is set while probes are made for inputs, and probingFor if those are a ruling's.
	probingInputs bool
	probingFor    *ruling

	questions questions
	// maxPlaces is how many places the questions may have before a sweep.
	maxPlaces int
	// unconfirmed are the new questions, which only the first member has decided.
	unconfirmed []*question
	// parties has the parties for each rule that has been asked about, by their claims.
	parties map[int]map[string]*party

	// waited is how long the present refresh has waited for Hub.sharedMu.
	waited time.Duration
}

func (s *subscription) setPosition(i int) { s.position = i }

// A hit is a probe and the node of a change that touches it.
type hit struct {
	probe *probe
	node  graph.Node
}

// refresh brings the result up to date with a change that has hit some of its probes.
func (s *subscription) refresh(change *graph.Graph, hits []hit) {
	if s.inputs.Size() > s.maxInputs || slices.ContainsFunc(hits, func(h hit) bool { return h.probe.isInput && h.probe.ruling == nil }) {
		s.reread(change)
		return
	}
	flipped := s.retake(hits)
	if !s.retired && s.canMerge(flipped) {
		s.evictAll("")
	}
	if s.retired {
		return
	}
	hits = slices.DeleteFunc(hits, func(h hit) bool { return h.probe.isInput })
	for _, q := range flipped {
		for place := range q.places {
			if place == "" { // all of the result depends on the verdict
				s.reread(change)
				return
			}
			hits = append(hits, s.hitsAt(verdict.Split(place))...)
		}
	}
	delta, err := s.deltaFor(change, hits)
	if err == nil && !delta.Empty() {
		s.unlocked(func() { err = cmp.Or(s.result.Apply(delta), s.result.Check(s.hub.view)) })
	}
	switch {
	case s.wasHeldUp(err):
		s.evictAll("")
	case s.becomesCostly(err, s.result.Size()/2): // a result keeps up to twice its answer
		s.moveToLane()
	case err != nil:
		// The part that has failed may be one that the same change takes out of the
		// result. Only reading all of the result can tell.
		s.reread(change)
	default:
		s.confirm()
		s.addVersion(delta)
		s.sweepIfDue()
	}
}

// moveToLane evicts all members of a subscription that has become costly. Those who do not see what
// it has last read go to no lane, since that may be what is costly.
func (s *subscription) moveToLane() {
	s.confirm()
	s.evictAll(s.family.laneKey(s.questions.digest()))
}

// becomesCostly reports whether the error or the size of a read shows that s belongs in a lane.
func (s *subscription) becomesCostly(err error, size int) bool {
	return !s.family.costly && (size > costlyBytes || errors.Is(err, context.DeadlineExceeded))
}

// reread reads the whole result again, and makes a version of what differs. Known, unless nil, has nodes
// that are true at the hub's view and so need not be read.
func (s *subscription) reread(known *graph.Graph) {
	old, err := s.version.whole()
	if err != nil {
		s.end(err)
		return
	}
	s.forgetQuestions()
	ctx, cancel := s.hub.workContext(s.family.costly, 0)
	answer, inputs, err := s.read(ctx, known, s.query)
	cancel()
	switch {
	case s.wasHeldUp(err):
		s.evictAll("")
	case s.becomesCostly(err, answer.Size()+inputs.Size()):
		s.moveToLane()
	case err != nil && len(s.members) > 1:
		// The cause may be data that only the first member sees, so each has to read for itself.
		s.evictAll("")
	case err != nil:
		s.end(err)
	default:
		var delta *graph.Graph
		s.unlocked(func() { delta = graph.Diff(old.Graph, answer) })
		s.setResult(answer, inputs)
		s.confirm()
		s.addVersion(delta)
	}
}

// spareInputBytes is how far the inputs may grow beyond twice their size after a whole read.
const spareInputBytes = 16 << 10

// setResult takes the whole result at the hub's view, and replaces all probes.
func (s *subscription) setResult(answer, inputs *graph.Graph) {
	releaseAll(s.probes)
	s.result = cache.NewResult(s.query, answer)
	s.probes = s.probeAll(&s.hub.trie, answer, answer, s.query)
	s.inputs = nil
	s.maxInputs = 2*inputs.Size() + spareInputBytes
	s.addInputs(inputs)
	s.maxPlaces = 2*s.questions.placeCount + sparePlaces
}

// addInputs makes probes for those inputs of a read that have none yet.
func (s *subscription) addInputs(inputs *graph.Graph) {
	added := graph.Diff(s.inputs, inputs)
	if added.Empty() {
		return
	}
	s.inputs = s.inputs.Snapshot()
	s.inputs.Put(added)
	s.probes = append(s.probes, s.probeInputs(added, nil)...)
}

// probeInputs makes the probes for some inputs. The ruling is the one that has read them, or nil.
func (s *subscription) probeInputs(inputs *graph.Graph, r *ruling) []*probe {
	s.probingInputs = true
	s.probingFor = r
	probes := s.probeAll(&s.hub.trie, inputs, inputs, inputs.Sieve())
	s.probingInputs = false
	s.probingFor = nil
	return probes
}

func (s *subscription) isFiltered() bool { return s.members[0].viewer != Viewer(unfiltered{}) }

// read answers a part of the query at the hub's view, at which known is true. The caller must
// confirm the questions that it asks before it makes a version.
func (s *subscription) read(ctx context.Context, known *graph.Graph, q query.Query) (answer, inputs *graph.Graph, err error) {
	first, view := s.members[0], s.hub.view
	s.unlocked(func() {
		switch {
		case first.judge != nil:
			answer, inputs, err = first.judge.Read(ctx, view, q, s.ask)
		case s.isFiltered():
			answer, inputs, err = first.viewer.Read(ctx, view, q)
		default:
			answer, err = view.Read(ctx, known, q)
		}
	})
	return answer, inputs, err
}

// addVersion makes a version of the present result, unless the delta is empty.
func (s *subscription) addVersion(delta *graph.Graph) {
	if delta.Empty() {
		return
	}
	v := newVersion(s.result.Snapshot())
	v.previous = s.version.number
	v.delta = newDifference(delta)
	s.setVersion(v)
}

// setVersion makes v the present version, and marks every watch as changed.
func (s *subscription) setVersion(v *version) {
	s.version = v
	s.markWatchesChanged()
}

func (s *subscription) markWatchesChanged() {
	for _, m := range s.members {
		for _, w := range m.watches {
			w.markChanged()
		}
	}
}

// end retires s, and gives its watches the cause as their last version.
func (s *subscription) end(cause error) {
	s.retire()
	s.setVersion(&version{err: cause})
}

// retire takes s out of the hub. Its watches can still see its last version.
func (s *subscription) retire() {
	if s.retired {
		return
	}
	s.retired = true
	releaseAll(s.probes)
	s.probes = nil
	s.forgetQuestions()
	h := s.hub
	for _, m := range s.members {
		h.unlist(m)
	}
	h.subscriptions[s.family] = removeAt(h.subscriptions[s.family], s.position)
	if len(h.subscriptions[s.family]) == 0 {
		delete(h.subscriptions, s.family)
	}
	h.counts.subscriptions.Add(-1)
}
