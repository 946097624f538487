package live_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
)

// numbered returns the members of an object with the keys 0000 and up.
func numbered(n int, value string) string {
	members := make([]string, n)
	for i := range members {
		members[i] = fmt.Sprintf(`"%04d":%s`, i, value)
	}
	return strings.Join(members, ",")
}

func TestAHiddenRowThatIsTooLargeEndsOnlyTheWatchesThatSeeIt(t *testing.T) {
	live.SetCostly(t, math.MaxInt, time.Hour)
	w := newWorld(t)
	w.Limit(tree.Limits{Limits: cache.Limits{Nodes: 20}})
	w.put(`{"rooms":{"a":{"members":{"ann":true,"bob":true},"msgs":{"m1":{"text":"oak"}}}}}`)
	gate := w.gate(forMembers, forAddressee)
	ann, bob := w.watchAs(gate, "ann", roomMessages), w.watchAs(gate, "bob", roomMessages)
	w.put(`{"rooms":{"a":{"msgs":{"m2":{"to":"ann",%s}}}}}`, numbered(30, "1"))
	ann.exchange()
	if ann.err == nil {
		t.Error("ann's result is beyond the limit, but her watch goes on")
	}
	w.expectCurrent(bob)
}

func TestAHiddenRowThatIsCostlyMovesOnlyTheWatchesThatSeeIt(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"rooms":{"a":{"members":{"ann":true,"bob":true},"msgs":{"m1":{"text":"oak"}}}}}`)
	gate := w.gate(forMembers, forAddressee)
	ann, bob := w.watchAs(gate, "ann", roomMessages), w.watchAs(gate, "bob", roomMessages)
	w.put(`{"rooms":{"a":{"msgs":{"m2":{"to":"ann","text":%q}}}}}`, bulk)
	w.expectCurrent(ann, bob)
	if atHome := w.hub.Census().Subscriptions; atHome != 1 {
		t.Errorf("there are %d subscriptions outside the lanes, want bob's", atHome)
	}
}

func TestAPartyWhoseVerdictRunsOutOfTimeStillShares(t *testing.T) {
	live.SetCostly(t, math.MaxInt, 0)
	w := newWorld(t)
	w.put(`{"open":1,"news":"oak"}`)
	gate := w.gate("news exists('open')", forMembers)
	var users []*user
	for i := range 10 {
		users = append(users, w.watchAs(gate, fmt.Sprint(i), `{"news":1}`))
	}
	w.put(`{"open":2}`)
	w.expectCurrent(users...)
	if w.hub.Lanes() != 1 || w.hub.Subscriptions() != 1 {
		t.Errorf("there are %d lanes and %d subscriptions, want one of each", w.hub.Lanes(), w.hub.Subscriptions())
	}
}

func TestUsersWhoArriveBetweenWritesShareALane(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"rooms":{"a":{"members":{%s},"msgs":{"big":{"text":%q}}}}}`, numbered(5, "true"), bulk)
	gate := w.gate(forMembers, forAddressee)
	for i := range 5 {
		w.watchAs(gate, fmt.Sprintf("%04d", i), `{"rooms":{"a":{"msgs":1}}}`)
		w.put(`{"rooms":{"a":{"msgs":{"m%d":{"text":"oak"}}}}}`, i)
	}
	if w.hub.Lanes() != 1 || w.hub.Subscriptions() != 1 {
		t.Errorf("there are %d lanes and %d subscriptions, want one of each", w.hub.Lanes(), w.hub.Subscriptions())
	}
}
