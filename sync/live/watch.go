package live

import (
	"maps"
	"slices"

	"github.com/winnow-sync/winnow/internal/verdict"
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
	// judge is nil unless that viewer has one.
	judge verdict.Judge
	// key is the viewer's key and the query's text. Watches with equal keys are one member.
	key string

	// The owner of the session owns these two. Sent is the version that the client has.
	sent *version
	// laneKey is empty unless the watch is costly.
	laneKey string

	// The hub's lock guards the rest. Member is nil until the watch has joined a subscription, and
	// after it has left.
	member *member
	// position is the watch's index in member.watches.
	position int
	// changed says that the watch is in its session's list of changed ones.
	changed bool
	// evicted says that the watch has to start again. EvictedTo is then the lane key that it needs, if any.
	evicted   bool
	evictedTo string
}

func (s *Session) newWatch(viewer Viewer, r *request) *watch {
	w := &watch{session: s, id: r.ID, query: r.Query, viewer: viewerFor(viewer, r.Query)}
	w.judge = judgeOf(w.viewer)
	w.key = w.viewer.Key() + "\n" + r.Query.String()
	w.laneKey = s.laneKeys[w.key]
	return w
}

func (w *watch) isCostly() bool { return w.laneKey != "" }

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
		w.member.sub.hub.senders.add(w.session)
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

func (s *Session) removeWatch(w *watch) {
	s.hub.leave(w)
	s.watchesMu.Lock()
	delete(s.watches, w.id)
	s.watchesMu.Unlock()
}

// endWatch needs the hub's lock.
func (s *Session) endWatch(w *watch) {
	s.removeWatch(w)
	if w.isCostly() {
		s.mustMove = true
		s.Wake() // so that it leaves the lane now, and not at its next frame
	}
}

// suspendWatches suspends all watches. It needs the hub's lock.
func (s *Session) suspendWatches() {
	for _, id := range slices.Sorted(maps.Keys(s.watches)) {
		s.suspend(s.watches[id])
	}
	s.changed = nil
}

// suspend ends a watch, and adds to the session's restarts the request that starts it again. It
// needs the hub's lock.
func (s *Session) suspend(w *watch) {
	s.restarts = append(s.restarts, request{Request: wire.Request{Op: wire.OpWatch, ID: w.id, Query: w.query}, held: w.sent})
	s.removeWatch(w)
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
