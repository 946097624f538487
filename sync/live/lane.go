package live

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Subscriptions are refreshed under their hub's lock, so a costly one would hold up all the
// others. A session that has any therefore moves, with all its watches, to a lane. A lane is a
// hub of its own, shared only by sessions that have the same costly queries.
//
// A query is costly once its result has more than costlyBytes, or one refresh takes longer than
// costlyTime. Only tests change these.
//
// A move takes these steps:
//
//  1. Session.mustMove is set: when a first result is too large (Hub.subscribe), when a watch
//     has been evicted as costly (noteCostlyWatches), when a costly watch ends (endWatch), or when the
//     session is reset in a lane.
//  2. Before its next frame the session calls move. That suspends its watches into Session.restarts,
//     each with the version that the client has, and changes Session.hub.
//  3. The frame starts those watches in the new hub, and sends each only its difference from that
//     version (addFirstPart). The client sees nothing of the move.
var (
	costlyBytes = 1 << 20
	costlyTime  = 25 * time.Millisecond
)

// lanes holds the lanes that have sessions, by their names.
type lanes struct {
	mu   sync.Mutex
	open map[string]*lane
}

type lane struct {
	*Hub
	// name joins the lane keys of its costly watches.
	name     string
	sessions int
}

// enterLane returns the lane for some costly queries, or nil for none.
func (h *Hub) enterLane(laneKeys map[string]string) *lane {
	if len(laneKeys) == 0 {
		return nil
	}
	name := strings.Join(slices.Sorted(maps.Values(laneKeys)), "\x00")
	h.lanes.mu.Lock()
	defer h.lanes.mu.Unlock()
	if h.lanes.open[name] == nil {
		h.lanes.open[name] = &lane{Hub: newHub(h.store, true, h.counts), name: name}
	}
	h.lanes.open[name].sessions++
	return h.lanes.open[name]
}

// leaveLane closes a lane when its last session leaves. The lane may be nil.
func (h *Hub) leaveLane(l *lane) {
	if l == nil {
		return
	}
	h.lanes.mu.Lock()
	l.sessions--
	empty := l.sessions == 0
	if empty {
		delete(h.lanes.open, l.name)
	}
	h.lanes.mu.Unlock()
	if empty {
		l.Close()
	}
}

// move takes the session to the hub in which its costly watches belong. Its watches start
// again there, from the versions that they were sent.
func (s *Session) move() {
	laneKeys := map[string]string{}
	for _, w := range s.watches {
		if w.isCostly() {
			laneKeys[w.key] = w.laneKey
		}
	}
	s.mustMove = false
	if maps.Equal(laneKeys, s.laneKeys) {
		return
	}
	s.laneKeys = laneKeys
	s.hub.mu.Lock()
	s.suspendWatches()
	s.hub.mu.Unlock()
	oldLane := s.lane
	s.lane = s.home.enterLane(laneKeys)
	s.hub = s.home
	if s.lane != nil {
		s.hub = s.lane.Hub
	}
	s.home.leaveLane(oldLane)
	// The new hub may lag behind the clock that the session has been told.
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.hub.advance()
}
