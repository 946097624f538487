package live_test

import (
	"slices"
	"testing"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/sync/live"
)

func TestACommitTouchesOnlyTheSubscriptionsThatReadIt(t *testing.T) {
	w := newWorld(t)
	w.put(`{"rows":{"b":{"n":1},"d":{"n":1},"f":{"n":1}},"users":{"1":{"name":1},"2":{"name":1}},"me":{"$link":["users","1"]}}`)
	p := w.connect()
	for _, q := range []string{`{"rows":[{"first":1},{"n":1}]}`, `{"rows":[{"last":1},{"n":1}]}`, `{"me":{"name":1}}`, `{"users":{"2":1}}`} {
		p.watch(q)
	}
	for _, c := range []struct {
		write string
		want  []string
	}{
		{`{"other":1,"rows":{"c":1,"d":{"n":2},"b":{"unread":1}},"users":{"1":{"age":1},"3":1}}`, nil},
		{`{"rows":{"a":{"n":1}}}`, []string{"rows{[..]#1{n}}"}},
		{`{"rows":{"b":{"n":2}}}`, nil}, // it has been pushed out
		{`{"rows":{"f":{"n":2}}}`, []string{"rows{[..]#-1{n}}"}},
		{`{"users":{"1":{"name":2}}}`, []string{"me{name}"}},
		{`{"me":{"$link":["users","2"]}}`, []string{"me{name}"}},
		{`{"users":{"1":{"name":3}}}`, nil},
		{`{"users":null}`, []string{"me{name}", "users{2}"}},
	} {
		if got := w.put("%s", c.write); !slices.Equal(got, c.want) {
			t.Errorf("%s touched %q, want %q", c.write, got, c.want)
		}
		p.poll()
	}
	p.session.Close()
	if left := w.hub.Census(); left != (live.Census{}) {
		t.Errorf("after the session the hub holds %+v", left)
	}
}

func TestARowTouchesExactlyTheWindowsThatHoldIt(t *testing.T) {
	w := newWorld(t)
	p := w.connect()
	windows := map[[2]rune]string{}
	for from := 'a'; from < 'k'; from++ {
		for to := from + 1; to <= 'k'; to++ {
			q := query.All().Since(string(from)).Before(string(to)).Of()
			windows[[2]rune{from, to}] = q.String()
			p.send(p.request(q))
		}
	}
	p.next()
	for k := 'a'; k <= 'k'; k++ {
		var want []string
		for ends, q := range windows {
			if ends[0] <= k && k < ends[1] {
				want = append(want, q)
			}
		}
		slices.Sort(want)
		if got := w.put(`{"%c":1}`, k); !slices.Equal(got, want) {
			t.Errorf("%c touched %q, want %q", k, got, want)
		}
	}
	p.next()
}

func TestWritingTheSameValueSendsNothing(t *testing.T) {
	w := newWorld(t)
	w.put(`{"a":{"x":1},"rows":{"1":{"x":1}}}`)
	p := w.connect()
	p.watch(`{"a":1,"rows":[{"first":1},{"x":1}]}`)
	w.put(`{"a":{"$replace":{"x":1}},"rows":{"1":{"$replace":{"x":1}}}}`)
	p.expectParts(p.poll())
}

func TestEqualQueriesShareTheirPayloads(t *testing.T) {
	w := newWorld(t)
	p, q := w.connect(), w.connect()
	p.watch(`{"a":1,"b":1}`)
	q.watch(`{"b":1,"other name":{"$alias":["a"]}}`)
	if n := w.hub.Census().Subscriptions; n != 1 {
		t.Errorf("%d subscriptions", n)
	}
	for _, writes := range []int{1, 3} { // in step, and behind
		for range writes {
			w.put(`{"a":{"$inc":1}}`)
		}
		if a, b := p.next().Parts[0].Change, q.next().Parts[0].Change; a == nil || a != b {
			t.Errorf("after %d writes the payloads are %p and %p", writes, a, b)
		}
	}
	p.session.Close()
	w.put(`{"b":1}`)
	q.expectParts(q.next().Parts, "1 change b=1")
}
