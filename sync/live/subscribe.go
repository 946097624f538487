package live

import (
	"iter"
	"slices"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/cache"
)

// A family is the subscriptions that differ only in their verdicts.
type family struct {
	// rules is from the viewers' judges. It is the viewer's key if there is no judge.
	rules    string
	hasJudge bool
	query    string
	costly   bool
}

func (w *watch) family() family {
	f := family{rules: w.viewer.Key(), query: w.queryText(), costly: w.isCostly()}
	if w.judge != nil {
		f.rules = w.judge.Rules()
		f.hasJudge = true
	}
	return f
}

// laneKey names the lane for a costly result of the family. The group stands for users who agree
// on its questions, so that they can still share a subscription and hold up no other users.
func (f family) laneKey(group string) string { return f.rules + "\n" + group + "\n" + f.query }

// subscribe gives a subscription to a watch that found no member to join. The session has read the
// watch's result from a view, without the hub's lock. Meanwhile the hub may have advanced, and another
// session may have made the subscription. If so, the watch is marked as changed, and the next
// frame catches it up. The watch gets no subscription if its result is costly, or if the history has
// changed. The next frame then starts it again.
func (h *Hub) subscribe(w *watch, view *cache.View, first *firstRead) {
	w.sent = newVersion(cache.NewResult(w.query, first.answer))
	if first.size() > costlyBytes && !w.isCostly() {
		w.laneKey = w.family().laneKey(first.questions.digest())
		w.session.mustMove = true
		w.session.Wake()
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if view.History() != h.view.History() {
		w.session.Wake() // the next frame resets the client
		return
	}
	if h.members[w.key] == nil && !h.admitToFamily(w, view, first) {
		h.createSubscription(w, view, first)
		return
	}
	current := h.join(w)
	if view == h.view {
		w.sent = current // it has the same result, and the watch's own copy can be freed
	} else {
		w.markChanged()
	}
}

// Every user may have a subscription in a family, so the search of one is bounded. It looks at
// maxSiblings of them, and takes verdicts for maxAttempts.
const (
	maxSiblings = 1024
	maxAttempts = 4
)

// likelyToAgree yields the subscriptions of a family for which qs.mayAgree is true, roughly the newest first.
func (h *Hub) likelyToAgree(f family, qs *questions, checkFirst []*question) iter.Seq[*subscription] {
	siblings := h.subscriptions[f]
	return func(yield func(*subscription) bool) {
		for _, sub := range slices.Backward(siblings[max(0, len(siblings)-maxSiblings):]) {
			if &sub.questions != qs && qs.mayAgree(&sub.questions, checkFirst) && !yield(sub) {
				return
			}
		}
	}
}

// canMerge reports whether some flips have granted s what a sibling with as many members has. Its
// members then do better to join that sibling, as a user does who is let into a room.
func (s *subscription) canMerge(flipped []*question) bool {
	granted := slices.DeleteFunc(slices.Clone(flipped), func(q *question) bool { return !q.holds })
	if len(granted) == 0 {
		return false
	}
	for sibling := range s.hub.likelyToAgree(s.family, &s.questions, granted) {
		if len(sibling.members) >= len(s.members) {
			return true
		}
	}
	return false
}

// admitToFamily makes w's viewer a member of a subscription that it agrees with, if it finds one.
func (h *Hub) admitToFamily(w *watch, view *cache.View, first *firstRead) (admitted bool) {
	upToDate := first
	if view != h.view {
		upToDate = nil
	}
	attempts := 0
	for sub := range h.likelyToAgree(w.family(), &first.questions, first.granted) {
		if sub.admit(w, upToDate) {
			return true
		}
		attempts++
		if attempts == maxAttempts {
			break
		}
	}
	return false
}

func (h *Hub) createSubscription(w *watch, view *cache.View, first *firstRead) {
	f := w.family()
	sub := &subscription{hub: h, family: f, position: len(h.subscriptions[f]), query: w.query, version: w.sent}
	h.subscriptions[f] = append(h.subscriptions[f], sub)
	h.counts.subscriptions.Add(1)
	sub.addMember(w)
	h.join(w)
	if view == h.view {
		sub.adoptQuestions(first)
		sub.setResult(first.answer, first.inputs)
		return
	}
	if sub.isFiltered() {
		sub.reread(nil) // a viewer that filters reads everything itself
		return
	}
	// The answer, brought up to date, spares most of the reading.
	var current *graph.Graph
	if change, unsaid := h.changeSince(view, view.HasDerived(first.answer)); len(unsaid) == 0 {
		current = first.answer.Snapshot()
		current.Update(change)
	}
	sub.reread(current)
}
