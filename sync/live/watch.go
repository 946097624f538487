package live

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A watch is one session's use of a subscription.
type watch struct {
	session *Session
	id      uint64
	query   query.Query
	// viewer is what the query is read through.
	viewer Viewer
	// key is the viewer's key and the query's text. Watches with equal keys share a subscription.
	key string

	// The owner of the session owns these two. Sent is the version that the client has.
	sent   *version
	costly bool

	// The hub's lock guards the rest. Sub is nil until the watch has joined a subscription, and
	// after it has left.
	sub *subscription
	// position is the watch's index in sub.watches.
	position int
	// changed says that the watch is in its session's list of changed ones.
	changed bool
}

func (s *Session) newWatch(viewer Viewer, r *request) *watch {
	w := &watch{session: s, id: r.ID, query: r.Query, viewer: viewerFor(viewer, r.Query)}
	w.key = w.viewer.Key() + "\n" + r.Query.String()
	w.costly = s.hub.costlyKeys[w.key]
	return w
}

func (w *watch) queryText() string { return w.key[len(w.viewer.Key())+1:] }

func (w *watch) setPosition(i int) { w.position = i }

// markChanged tells the session that w's subscription has a new version. It needs the hub's lock.
func (w *watch) markChanged() {
	if w.changed {
		return
	}
	w.changed = true
	w.session.changed = append(w.session.changed, w)
	if w.session.markReady() {
		w.sub.hub.senders.add(w.session)
	}
}

// addWatch lists a watch in its session, and joins it to the subscription for its query. It
// returns that subscription's version, or nil if there is none. It needs the hub's lock.
func (s *Session) addWatch(w *watch) *version {
	s.watchesMu.Lock()
	s.watches[w.id] = w
	s.watchesMu.Unlock()
	return s.hub.join(w)
}

// endWatch needs the hub's lock.
func (s *Session) endWatch(w *watch) {
	s.hub.leave(w)
	s.watchesMu.Lock()
	delete(s.watches, w.id)
	s.watchesMu.Unlock()
	if w.costly {
		s.mustMove = true
		s.Wake() // so that it leaves the lane now, and not at its next frame
	}
}

// suspendWatches ends all watches, and adds to the session's restarts the requests that start
// them again. It needs the hub's lock.
func (s *Session) suspendWatches() {
	for _, id := range slices.Sorted(maps.Keys(s.watches)) {
		w := s.watches[id]
		s.restarts = append(s.restarts, request{Request: wire.Request{Op: wire.OpWatch, ID: id, Query: w.query}, held: w.sent})
		s.hub.leave(w)
	}
	s.watchesMu.Lock()
	clear(s.watches)
	s.watchesMu.Unlock()
	s.changed = nil
}

// removeAt removes an element of a list whose elements know their positions. The last element
// takes its place, so the cost does not depend on the length.
func removeAt[T interface{ setPosition(int) }](list []T, i int) []T {
	last := len(list) - 1
	list[i] = list[last]
	list[i].setPosition(i)
	clear(list[last:])
	return list[:last]
}
