package live

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/winnow-sync/winnow/sync/wire"
)

// Subscriptions are refreshed under their hub's lock, so a costly one would hold
// up all the rest. A session that has any therefore moves, with all its watches,
// to a lane: a hub of its own, shared only with sessions that have the same costly
// queries. A query is costly once its result or one refresh has passed these,
// which only tests change.
var (
	costlyBytes = 1 << 20
	costlyTime  = 25 * time.Millisecond
)

// lanes are those that sessions are in, by their costly queries.
type lanes struct {
	mu   sync.Mutex
	open map[string]*lane
}

type lane struct {
	*Hub
	name     string
	sessions int
}

// enter returns the lane for some costly queries, or nil for none.
func (h *Hub) enter(costly map[string]bool) *lane {
	if len(costly) == 0 {
		return nil
	}
	name := strings.Join(slices.Sorted(maps.Keys(costly)), "\x00")
	h.lanes.mu.Lock()
	defer h.lanes.mu.Unlock()
	if h.lanes.open[name] == nil {
		h.lanes.open[name] = &lane{Hub: newHub(h.store, costly, h.tally), name: name}
	}
	h.lanes.open[name].sessions++
	return h.lanes.open[name]
}

func (h *Hub) exit(l *lane) {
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

// move takes the session to where its costly watches belong. Its watches start
// again there, from the versions that they were sent.
func (s *Session) move() {
	costly := map[string]bool{}
	for _, w := range s.watches {
		if w.costly {
			costly[w.key] = true
		}
	}
	s.misplaced = false
	if maps.Equal(costly, s.hub.admitted) {
		return
	}
	s.hub.mu.Lock()
	s.again = s.suspend()
	s.hub.mu.Unlock()
	old := s.lane
	s.lane = s.home.enter(costly)
	s.hub = s.home
	if s.lane != nil {
		s.hub = s.lane.Hub
	}
	s.home.exit(old)
	// The new hub may lag behind the clock that the session has been told.
	s.hub.mu.Lock()
	defer s.hub.mu.Unlock()
	s.hub.advance()
}

// suspend ends the watches, and returns the requests that start them again. It
// needs the hub's lock.
func (s *Session) suspend() (requests []request) {
	for _, id := range slices.Sorted(maps.Keys(s.watches)) {
		w := s.watches[id]
		requests = append(requests, request{Request: wire.Request{Op: wire.OpWatch, ID: id, Query: w.query}, held: w.sent})
		s.hub.leave(w)
	}
	s.listing.Lock()
	clear(s.watches)
	s.listing.Unlock()
	s.changed = nil
	return requests
}
