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

// mayAgree reports whether every verdict that is true in qs is true in others, and none that is false
// in qs. CheckFirst has some questions of qs on which users with other rights are likely to differ.
func (qs *questions) mayAgree(others *questions, checkFirst []*question) bool {
	differs := func(q *question) bool {
		other := others.byKey[q.key]
		return q.holds != (other != nil && other.holds)
	}
	if slices.ContainsFunc(checkFirst, differs) {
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

// digest is equal for results that leave out the same, and rarely for others. It ignores the
// verdicts that are true, so that it stays the same while visible rows come and go.
func (qs *questions) digest() string {
	var sum uint64
	for k, q := range qs.byKey {
		if !q.holds {
			sum += maphash.Comparable(digestSeed, k)
		}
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
		for place := range q.places {
			s.forgetIfUnused(q, place)
		}
		if len(q.places) == 0 {
			s.drop(q)
		}
	}
	s.maxPlaces = 2*s.questions.placeCount + sparePlaces
}

// forgetIfUnused forgets a place of q if it cannot affect the result. A place comes to affect the
// result only through a read, and that read asks q again.
func (s *subscription) forgetIfUnused(q *question, place string) (forgotten bool) {
	if s.dependsOn(verdict.Split(place)) {
		return false
	}
	delete(q.places, place)
	s.questions.placeCount--
	return true
}

// dropIfUnused drops q if none of its places can affect the result.
func (s *subscription) dropIfUnused(q *question) (dropped bool) {
	for place := range q.places {
		if !s.forgetIfUnused(q, place) {
			return false
		}
	}
	s.drop(q)
	return true
}

func (s *subscription) drop(q *question) {
	delete(s.questions.byKey, q.key)
	for _, p := range s.parties[q.Rule] {
		p.forget(q)
	}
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
