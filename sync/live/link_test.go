package live_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestALinkIsFollowedAsItMoves(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	watch := p.watch(`{"me":{"n":1}}`)
	for i, target := range []string{"a", "b", "a", "b"} {
		// The target changes while the watch is elsewhere.
		w.put(`{%q:{"n":%d}}`, target, i)
		p.expectParts(p.poll())
		w.put(`{"me":{"$link":[%q]}}`, target)
		p.next()
		p.expect(watch, fmt.Sprintf(`{"me":{"n":%d}}`, i))
	}
	w.put(`{"b":null}`)
	p.next()
	p.expect(watch, `{"me":null}`)
	w.put(`{"b":{"$link":["a"]}}`)
	p.next()
	p.expect(watch, `{"me":{"n":2}}`)
}

func TestALinkCycleEndsOnlyTheWatchesThatMeetIt(t *testing.T) {
	w := newWorld(t)
	w.put(`{"a":{"$link":["b"]},"b":{"n":1}}`)
	p := w.connect()
	through, beside := p.watch(`{"a":{"n":1}}`), p.watch(`{"b":1}`)
	w.put(`{"b":{"$link":["a"]}}`)
	p.next()
	late := p.watch(`{"a":{"n":1}}`)
	for _, err := range []*wire.Error{through.err, late.err} {
		if err == nil || err.Code != wire.LinkCycle || !strings.Contains(err.Message, "/a -> /b") {
			t.Errorf("got %v, want the cycle", err)
		}
	}
	p.expect(beside, `{"b":{"$link":["a"]}}`)
	if got, want := w.hub.Census(), (live.Census{Subscriptions: 1, TrieNodes: 1, Probes: 1}); got != want {
		t.Errorf("the hub holds %+v, want %+v", got, want)
	}
}

func TestACycleThatLeavesTheResultAsItFormsIsHarmless(t *testing.T) {
	w := newWorld(t)
	w.put(`{"rows":{"1":{"$link":["t"]}},"t":{"n":1}}`)
	p := w.connect()
	watch := p.watch(`{"rows":[{},{"n":1}]}`)
	// The probes of the target are now older than that of the link which leads there.
	w.put(`{"rows":{"2":{"$link":["t"]}}}`)
	w.put(`{"rows":{"1":null}}`)
	w.put(`{"rows":{"2":{"$replace":{"n":2}}},"t":{"$link":["t"]}}`)
	p.next()
	p.expect(watch, `{"rows":[{"$key":"2","n":2}]}`)
}
