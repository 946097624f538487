package live

import (
	"hash/maphash"
	"slices"
	"strconv"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/internal/verdict"
)

// A question is one that was asked while a result was read, with the verdict that the result
// rests on.
type question struct {
	verdict.Question
	key   verdict.Key
	holds bool
	// number orders questions by when they were first asked, and so from the root down.
	number int
	// places are the joined paths at or under which the result depends on the verdict.
	places map[string]struct{}
}

// questions are those that one result rests on. The zero value has none.
type questions struct {
	byKey map[verdict.Key]*question
	// asked counts all that were ever added, and placeCount the places of those that are left.
	asked, placeCount int
}

// ask returns the verdict on q, and notes the place. It calls decide only if q is new.
func (qs *questions) ask(q verdict.Question, place key.Path, decide func(*question) (bool, error)) (bool, error) {
	k := q.Key()
	known := qs.byKey[k]
	if known == nil {
		known = &question{Question: q, key: k, number: qs.asked, places: map[string]struct{}{}}
		var err error
		known.holds, err = decide(known)
		if err != nil {
			return false, err
		}
		if qs.byKey == nil {
			qs.byKey = map[verdict.Key]*question{}
		}
		qs.byKey[k] = known
		qs.asked++
	}
	before := len(known.places)
	known.places[verdict.Join(place)] = struct{}{}
	qs.placeCount += len(known.places) - before
	return known.holds, nil
}

// mayAgree reports whether others have granted all that qs has, and nothing that qs has refused. It
// looks first at some telling questions, on which most users with other rights differ.
func (qs *questions) mayAgree(others *questions, telling []*question) bool {
	differs := func(q *question) bool {
		other := others.byKey[q.key]
		return q.holds != (other != nil && other.holds)
	}
	if slices.ContainsFunc(telling, differs) {
		return false
	}
	for _, q := range qs.byKey {
		if differs(q) {
			return false
		}
	}
	return true
}

var digestSeed = maphash.MakeSeed()

// digest is equal for equal sets of questions and verdicts, and rarely for others.
func (qs *questions) digest() string {
	type entry struct {
		verdict.Key
		holds bool
	}
	var sum uint64
	for k, q := range qs.byKey {
		sum += maphash.Comparable(digestSeed, entry{k, q.holds})
	}
	return strconv.FormatUint(sum, 36)
}

// sparePlaces is how far the places may grow beyond twice their number after a sweep.
const sparePlaces = 16

// sweepIfDue drops the questions that the result no longer rests on, such as those about rows that
// have left a window. It waits until the places have doubled, so its cost for each is constant.
func (s *subscription) sweepIfDue() {
	if s.questions.placeCount <= s.maxPlaces {
		return
	}
	for _, q := range s.questions.byKey {
		s.dropIfUnused(q)
	}
	s.maxPlaces = 2*s.questions.placeCount + sparePlaces
}

// dropIfUnused forgets the places of q that cannot affect the result, and drops q if that leaves
// none. A place comes to affect the result only through a read, and that read asks q again.
func (s *subscription) dropIfUnused(q *question) (dropped bool) {
	for joined := range q.places {
		if !s.dependsOn(verdict.Split(joined)) {
			delete(q.places, joined)
			s.questions.placeCount--
		}
	}
	if len(q.places) > 0 {
		return false
	}
	delete(s.questions.byKey, q.key)
	for _, p := range s.parties[q.Rule] {
		p.forget(q)
	}
	return true
}

// dependsOn reports whether showing or hiding the node at a path may change the result.
func (s *subscription) dependsOn(place key.Path) bool {
	if len(place) == 0 {
		return true
	}
	return len(s.hitsAt(place)) > 0 && mayExist(s.hub.ctx, s.hub.view, place)
}

// hitsAt returns the hits on the result's probes that replacing the node at a path would cause.
// The path is not the root's.
func (s *subscription) hitsAt(place key.Path) (hits []hit) {
	last := len(place) - 1
	change := new(graph.Graph)
	change.PutAt(place[:last], graph.Absent(place[last], 0))
	s.hub.trie.match(change, func(p *probe, n graph.Node) {
		if p.sub == s && !p.isInput {
			hits = append(hits, hit{p, n})
		}
	})
	return hits
}
