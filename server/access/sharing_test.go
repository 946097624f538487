package access_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

// count enforces read rules in Go, by their paths, and returns the number of their verdicts.
func (w *world) count(rules map[string]func(*access.Request) bool) *atomic.Int64 {
	verdicts := new(atomic.Int64)
	policy := access.Policy{Authenticate: byName}
	for path, holds := range rules {
		policy.Rules = append(policy.Rules, access.Rule{Path: path, Read: access.Func(func(r *access.Request) bool {
			verdicts.Add(1)
			return holds(r)
		})})
	}
	w.must(w.gate.Set(policy))
	return verdicts
}

// crowd connects the users 000 and up, and has each watch a query.
func (w *world) crowd(n int, form string) (peers []*peer, watches []*watched) {
	for i := range n {
		p := w.connect(fmt.Sprintf("%03d", i))
		peers = append(peers, p)
		watches = append(watches, p.watch(form))
	}
	return peers, watches
}

const lastMessage = `{"rooms":{"a":{"msgs":[{"last":1},{"text":1}]}}}`

func messageIs(id, text string) string {
	return fmt.Sprintf(`{"rooms":{"a":{"msgs":[{"$key":%q,"text":%q}]}}}`, id, text)
}

func TestTheMembersOfARoomShareOneSubscription(t *testing.T) {
	w := newWorld(t, `{"rooms":{"a":{"members":`+many(20, "true")+`,"msgs":{"m1":{"text":"oak"}}}}}`)
	verdicts := w.count(map[string]func(*access.Request) bool{
		"rooms/{room}": func(r *access.Request) bool { return r.Old.Get("members", r.Auth.Subject()).Exists() },
	})
	peers, watches := w.crowd(20, lastMessage)
	w.equal(w.hub.Subscriptions(), 1)

	verdicts.Store(0)
	w.put(`{"rooms":{"a":{"msgs":{"m2":{"text":"elm"}}}}}`)
	for i, p := range peers {
		p.exchange()
		w.equal(p.holds(watches[i]), messageIs("m2", "elm"))
	}
	w.equal(verdicts.Load(), int64(0))

	// The commit that removes a member has a message that this member must not get.
	w.put(`{"rooms":{"a":{"members":{"000":null},"msgs":{"m3":{"text":"ash"}}}}}`)
	gone := peers[0].exchange()
	w.equal(peers[0].holds(watches[0]), `{"rooms":null}`)
	w.equal(gone.forget, true)
	w.equal(strings.Contains(gone.text, "ash"), false)
	for i, p := range peers[1:] {
		w.equal(p.exchange().forget, false)
		w.equal(p.holds(watches[i+1]), messageIs("m3", "ash"))
	}
	w.equal(w.hub.Subscriptions(), 2)
	if n := verdicts.Load(); n > 4 {
		t.Errorf("removing one member took %d verdicts", n)
	}

	w.put(`{"rooms":{"a":{"members":{"000":true}}}}`)
	peers[0].exchange()
	w.equal(peers[0].holds(watches[0]), messageIs("m3", "ash"))
	w.equal(w.hub.Subscriptions(), 1)
}

func TestUsersPartAtARowThatOnlySomeMaySee(t *testing.T) {
	for _, reader := range []int{0, 2} { // The result is read as user 0.
		w := newWorld(t, `{"rooms":{"a":{"msgs":{"m1":{"text":"oak"}}}}}`, "read rooms/a/msgs/{id} !has(data.to) || data.to == auth.sub")
		peers, watches := w.crowd(3, lastMessage)
		w.equal(w.hub.Subscriptions(), 1)
		w.put(`{"rooms":{"a":{"msgs":{"m2":{"text":"private","to":"%03d"}}}}}`, reader)
		for i, p := range peers {
			w.equal(strings.Contains(p.exchange().text, "private"), i == reader)
			if i != reader {
				w.equal(p.holds(watches[i]), messageIs("m1", "oak"))
			}
		}
		w.equal(w.hub.Subscriptions(), 2)
	}
}

func TestAChangeTakesOnlyTheVerdictsThatItTouches(t *testing.T) {
	for _, rows := range []int{5, 100} {
		w := newWorld(t, `{"members":{"p":{"ann":true}},"issues":`+many(rows, `{"project":"p","at":0}`)+`}`)
		w.declare(tree.Index{Path: "byTime", Source: "issues", By: []string{"at"}})
		verdicts := w.count(map[string]func(*access.Request) bool{"issues/{id}": func(r *access.Request) bool {
			project, _ := r.Old.Get("project").Value()
			return project == graph.String("p") && r.Root.Get("members", "p", r.Auth.Subject()).Exists()
		}})
		ann := w.connect("ann")
		issues := ann.watch(`{"byTime":[{},{"at":1}]}`)
		for _, step := range []struct {
			write    string
			verdicts int64
			rows     int
		}{
			{`{"issues":{"003":{"at":1}}}`, 0, rows},
			{`{"issues":{"003":{"project":"q"}}}`, 1, rows - 1},
			{`{"issues":{"003":{"project":"r"}}}`, 1, rows - 1},
			{`{"issues":{"003":{"project":"p"}}}`, 1, rows},
			{`{"issues":{"new":{"project":"p","at":2}}}`, 1, rows + 1},
		} {
			verdicts.Store(0)
			w.put("%s", step.write)
			ann.exchange()
			w.equal(strings.Count(ann.holds(issues), "$key"), step.rows)
			w.equal(verdicts.Load(), step.verdicts)
		}
	}
}

func TestVerdictsOnRowsThatHaveLeftAreDropped(t *testing.T) {
	w := newWorld(t, `{"open":true,"rooms":{"a":{"msgs":{"000":{"text":"oak"}}}}}`)
	verdicts := w.count(map[string]func(*access.Request) bool{
		"rooms": func(*access.Request) bool { return true },
		"rooms/a/msgs/{id}": func(r *access.Request) bool {
			_, isOpen := r.Root.Get("open").Value()
			return isOpen
		},
	})
	ann := w.connect("ann")
	last := ann.watch(lastMessage)
	for i := range 200 {
		w.put(`{"rooms":{"a":{"msgs":{"%03d":{"text":"elm"}}}}}`, i)
		ann.exchange()
	}
	verdicts.Store(0)
	w.put(`{"open":"still"}`)
	ann.exchange()
	w.equal(ann.holds(last), messageIs("199", "elm"))
	if n := verdicts.Load(); n < 1 || n > 30 {
		t.Errorf("the subscription holds %d verdicts for one row", n)
	}
}

func TestTheMajorityKeepsItsSubscriptionWhenAVerdictFlips(t *testing.T) {
	w := newWorld(t, `{"rooms":{"a":{"msgs":`+many(30, `{"text":"oak"}`)+`}}}`)
	verdicts := w.count(map[string]func(*access.Request) bool{
		"rooms": func(*access.Request) bool { return true },
		"rooms/a/msgs/{id}": func(r *access.Request) bool {
			to, isPrivate := r.Old.Get("to").Value()
			return !isPrivate || to.Text() == r.Auth.Subject()
		},
	})
	peers, watches := w.crowd(5, `{"rooms":{"a":{"msgs":[{},{"text":1}]}}}`)
	verdicts.Store(0)
	w.put(`{"rooms":{"a":{"msgs":{"007":{"to":"000"}}}}}`)
	for i, p := range peers[1:] {
		p.exchange()
		w.equal(strings.Count(p.holds(watches[i+1]), "oak"), 29)
	}
	w.equal(verdicts.Load(), int64(5))
	peers[0].exchange()
	w.equal(strings.Count(peers[0].holds(watches[0]), "oak"), 30)
}
