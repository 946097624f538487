package live

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/internal/verdict"
)

// Under rules, users share a subscription for as long as they agree on its questions (package
// verdict). The invariant is this: before a version is made, every party has a ruling on every
// question about its rule, that ruling is true at the hub's view, and it equals question.holds.
// Three events could break it:
//
//   - A change hits the inputs of a ruling. That ruling alone is taken again (retake). If most
//     members now disagree with the question, its verdict flips, and its places are read again as if
//     the nodes there had been replaced. Either way, the minority is evicted.
//   - Reading a part of the result asks a new question. The first member's judge decides it at once.
//     The other parties decide it when the read is over (confirm), and those that disagree are evicted
//     before the delta reaches any watch.
//   - A new member arrives. It is admitted only if it agrees on every question (admit).
//
// An evicted watch starts again in its session. It reads its result, and then joins a subscription
// that agrees with it, or makes one.

// A party is the members of a subscription that have the same values for the claims that one rule
// reads. So a rule that reads no claims has one party, however many members there are.
type party struct {
	rule    int
	claims  string
	judge   verdict.Judge
	members map[*member]struct{}
	rulings map[*question]*ruling
	// spent is how long the party's verdicts have taken while the hub was at the clock spentAt.
	spent   time.Duration
	spentAt graph.Clock
}

// A ruling is one party's verdict on one question. It has probes for what the verdict has read.
type ruling struct {
	party    *party
	question *question
	probes   []*probe
}

func (s *subscription) enterParty(m *member, rule int) {
	claims := m.judge.Claims(rule)
	p := s.parties[rule][claims]
	if p == nil {
		p = &party{rule: rule, claims: claims, judge: m.judge, members: map[*member]struct{}{}, rulings: map[*question]*ruling{}}
		s.parties[rule][claims] = p
	}
	p.members[m] = struct{}{}
	m.parties = append(m.parties, p)
}

func (s *subscription) leaveParty(m *member, p *party) {
	delete(p.members, m)
	if len(p.members) == 0 {
		p.forgetAll()
		delete(s.parties[p.rule], p.claims)
	}
}

// formParties puts the members into parties for a rule, unless they are in some already.
func (s *subscription) formParties(rule int) {
	if s.parties[rule] != nil {
		return
	}
	if s.parties == nil {
		s.parties = map[int]map[string]*party{}
	}
	s.parties[rule] = map[string]*party{}
	for _, m := range s.members {
		s.enterParty(m, rule)
	}
}

func (p *party) forget(q *question) {
	if r := p.rulings[q]; r != nil {
		releaseAll(r.probes)
		delete(p.rulings, q)
	}
}

func (p *party) forgetAll() {
	for q := range p.rulings {
		p.forget(q)
	}
}

// forgetQuestions drops all questions and rulings.
func (s *subscription) forgetQuestions() {
	for _, parties := range s.parties {
		for _, p := range parties {
			p.forgetAll()
		}
	}
	s.questions = questions{}
	s.unconfirmed = nil
}

// setRuling replaces a party's ruling on q with one that has read some inputs.
func (s *subscription) setRuling(p *party, q *question, inputs *graph.Graph) {
	r := &ruling{party: p, question: q}
	r.probes = s.probeInputs(inputs, r)
	p.forget(q)
	p.rulings[q] = r
}

// decide takes a party's verdict on q at the hub's view, and sets its ruling. Each party has its
// own limit on time, so a subscription does not become costly by having many members.
func (s *subscription) decide(p *party, q *question) (holds bool, err error) {
	h := s.hub
	if p.spentAt != h.view.Clock() {
		p.spentAt = h.view.Clock()
		p.spent = 0
	}
	ctx, cancel := h.workContext(s.family.costly, p.spent)
	defer cancel()
	var inputs *graph.Graph
	s.unlocked(func() {
		start := time.Now()
		holds, inputs, err = p.judge.Decide(ctx, h.view, q.Question)
		p.spent += time.Since(start)
	})
	if err == nil {
		s.setRuling(p, q, inputs)
	}
	return holds, err
}

// evictParty evicts all members of a party. The cause is nil, or why its verdict has failed. A new
// read reports any lasting failure to the client.
func (s *subscription) evictParty(p *party, cause error) {
	laneKey := ""
	if errors.Is(cause, context.DeadlineExceeded) {
		laneKey = s.family.laneKey(p.claims)
	}
	for m := range p.members {
		s.evict(m, laneKey)
	}
}

// ask is the verdict.Ask of the subscription's reads, which run unlocked.
func (s *subscription) ask(ctx context.Context, q verdict.Question, place key.Path) (holds bool, err error) {
	s.locked(func() {
		holds, err = s.questions.ask(q, place, func(q *question) (bool, error) { return s.decideNew(ctx, q) })
	})
	return holds, err
}

// decideNew has the first member decide a new question, and leaves it for the others to confirm.
func (s *subscription) decideNew(ctx context.Context, q *question) (holds bool, err error) {
	first := s.members[0]
	var inputs *graph.Graph
	s.unlocked(func() { holds, inputs, err = first.judge.Decide(ctx, s.hub.view, q.Question) })
	if err != nil {
		return false, err
	}
	s.formParties(q.Rule)
	s.setRuling(first.partyFor(q.Rule), q, inputs)
	s.unconfirmed = append(s.unconfirmed, q)
	return holds, nil
}

// confirm has every party decide the new questions, and evicts those that disagree.
func (s *subscription) confirm() {
	for _, q := range s.unconfirmed {
		for _, p := range s.parties[q.Rule] {
			if p.rulings[q] != nil {
				continue
			}
			holds, err := s.decide(p, q)
			if err != nil || holds != q.holds {
				s.evictParty(p, err)
			}
		}
	}
	s.unconfirmed = nil
}

// retake takes again the rulings whose inputs a change has hit. It returns the questions whose
// verdicts have flipped. It may evict any member, and even all.
func (s *subscription) retake(hits []hit) (flipped []*question) {
	var stale map[*question][]*ruling
	for _, h := range hits {
		if r := h.probe.ruling; r != nil {
			if stale == nil {
				stale = map[*question][]*ruling{}
			}
			stale[r.question] = append(stale[r.question], r)
		}
	}
	// A member that has lost a branch is evicted before its verdicts on the rows are taken.
	for _, q := range slices.SortedFunc(maps.Keys(stale), func(a, b *question) int { return cmp.Compare(a.number, b.number) }) {
		disagreeing := s.disagreeingParties(q, stale[q])
		if len(disagreeing) == 0 || s.dropIfUnused(q) {
			continue
		}
		minority := disagreeing
		if 2*countMembers(disagreeing) > len(s.members) {
			q.holds = !q.holds
			flipped = append(flipped, q)
			minority = s.partiesOtherThan(disagreeing)
		}
		for _, p := range minority {
			s.evictParty(p, nil)
		}
	}
	return flipped
}

func countMembers(parties []*party) (n int) {
	for _, p := range parties {
		n += len(p.members)
	}
	return n
}

// partiesOtherThan returns the rest of the parties for the rule of some.
func (s *subscription) partiesOtherThan(some []*party) []*party {
	rest := maps.Clone(s.parties[some[0].rule])
	for _, p := range some {
		delete(rest, p.claims)
	}
	return slices.Collect(maps.Values(rest))
}

// disagreeingParties takes some rulings on q again, and returns the parties that now disagree with it.
func (s *subscription) disagreeingParties(q *question, rulings []*ruling) (parties []*party) {
	for _, r := range rulings {
		if r.party.rulings[q] != r { // it was hit twice, or its party is gone
			continue
		}
		holds, err := s.decide(r.party, q)
		if err != nil {
			s.evictParty(r.party, err)
		} else if holds != q.holds {
			parties = append(parties, r.party)
		}
	}
	return parties
}

// admit adds a member for w's viewer if that agrees on every question. UpToDate is nil, or a first
// read at the hub's view whose verdicts need not be taken again.
func (s *subscription) admit(w *watch, upToDate *firstRead) (admitted bool) {
	m := s.addMember(w)
	for _, q := range s.questions.byKey {
		p := m.partyFor(q.Rule)
		if p.rulings[q] != nil {
			continue
		}
		holds, err := s.decideUnlessRead(p, q, upToDate)
		if err != nil || holds != q.holds && !s.dropIfUnused(q) {
			s.removeMember(m)
			return false
		}
	}
	return true
}

func (s *subscription) decideUnlessRead(p *party, q *question, upToDate *firstRead) (holds bool, err error) {
	if upToDate == nil || upToDate.questions.byKey[q.key] == nil {
		return s.decide(p, q)
	}
	s.setRuling(p, q, upToDate.verdictInputs[q.key])
	return upToDate.questions.byKey[q.key].holds, nil
}

// adoptQuestions gives a new subscription the questions and rulings of a first read at the hub's view.
func (s *subscription) adoptQuestions(first *firstRead) {
	s.questions = first.questions
	for k, q := range s.questions.byKey {
		s.formParties(q.Rule)
		s.setRuling(s.members[0].partyFor(q.Rule), q, first.verdictInputs[k])
	}
}
