package live

import (
	"slices"

	"github.com/winnow-sync/winnow/internal/verdict"
)

// A member is the watches of one subscription whose viewers have the same key. Without rules, a
// subscription has one member. The hub's lock guards members and parties.
type member struct {
	sub *subscription
	// key is that of its watches.
	key    string
	viewer Viewer
	// judge is nil unless the viewer has one.
	judge verdict.Judge
	// watches stay roughly in the order of their arrival, which is also their order in memory. The
	// processor can then fetch ahead when they are all marked.
	watches []*watch
	// position is the member's index in sub.members.
	position int
	// parties has one party for each rule that the subscription has asked about.
	parties []*party
}

func (m *member) setPosition(i int) { m.position = i }

// partyFor returns m's party for a rule that the subscription has asked about.
func (m *member) partyFor(rule int) *party {
	return m.parties[slices.IndexFunc(m.parties, func(p *party) bool { return p.rule == rule })]
}

// addMember adds a member for w's viewer. The member has no watches and perhaps no verdicts yet.
func (s *subscription) addMember(w *watch) *member {
	m := &member{sub: s, key: w.key, viewer: w.viewer, judge: w.judge, position: len(s.members)}
	s.members = append(s.members, m)
	s.hub.members[m.key] = m
	for rule := range s.parties {
		s.enterParty(m, rule)
	}
	return m
}

// removeMember retires s if m was its last member.
func (s *subscription) removeMember(m *member) {
	s.members = removeAt(s.members, m.position)
	s.hub.unlist(m)
	for _, p := range m.parties {
		s.leaveParty(m, p)
	}
	if len(s.members) == 0 {
		s.retire()
	}
}

// evict takes a member out of s. Its watches start again in their sessions' next frames, from the
// versions that they were sent. They do so in a lane if laneKey is not empty.
func (s *subscription) evict(m *member, laneKey string) {
	for _, w := range slices.Clone(m.watches) {
		w.markChanged()
		w.evicted = true
		w.evictedTo = laneKey
		s.hub.leave(w)
	}
}

func (s *subscription) evictAll(laneKey string) {
	for _, m := range slices.Clone(s.members) {
		s.evict(m, laneKey)
	}
}

// unlist keeps new watches from joining a member.
func (h *Hub) unlist(m *member) {
	if h.members[m.key] == m {
		delete(h.members, m.key)
	}
}

// join adds w to the member for its key, and returns the version of that member's subscription. It
// returns nil if there is no such member. It needs the hub's lock.
func (h *Hub) join(w *watch) *version {
	m := h.members[w.key]
	if m == nil {
		return nil
	}
	w.member = m
	w.position = len(m.watches)
	m.watches = append(m.watches, w)
	h.counts.watches.Add(1)
	return m.sub.version
}

// leave takes w out of its member, and removes the member if w was its last watch. It needs the
// hub's lock.
func (h *Hub) leave(w *watch) {
	m := w.member
	if m == nil {
		return
	}
	w.member = nil
	m.watches = removeAt(m.watches, w.position)
	h.counts.watches.Add(-1)
	if len(m.watches) == 0 {
		m.sub.removeMember(m)
	}
}
