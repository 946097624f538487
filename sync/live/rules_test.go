package live_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// gate returns a gate with read rules, each of which is a path, a space and a condition.
func (w *world) gate(rules ...string) *access.Gate {
	w.t.Helper()
	var policy access.Policy
	for _, rule := range rules {
		path, text, _ := strings.Cut(rule, " ")
		read, err := access.ReadCondition(path, text)
		w.must(err)
		policy.Rules = append(policy.Rules, access.Rule{Path: path, Read: read})
	}
	gate := access.NewGate()
	w.must(gate.Set(policy))
	return gate
}

// A user is a client under rules, with one watch. After every frame it compares its result with
// what its viewer reads from the disk at the frame's clock.
type user struct {
	*world
	name    string
	viewer  *access.Viewer
	session *live.Session
	query   query.Query
	result  cache.Result
	// err is what has ended the watch.
	err *wire.Error
}

const watchID, helloID = 1, 2

func (w *world) watchAs(gate *access.Gate, name, text string) *user {
	w.t.Helper()
	viewer, err := gate.Assume(access.Claims{"sub": name})
	w.must(err)
	u := &user{world: w, name: name, viewer: viewer, session: w.hub.Open(time.Hour), query: w.query(text).Plain()}
	u.session.Viewer = func(context.Context) (live.Viewer, error) { return viewer, nil }
	w.t.Cleanup(u.session.Close)
	u.exchange(wire.Request{Op: wire.OpWatch, ID: watchID, Query: u.query})
	u.exchange() // a costly watch moves in its second frame
	return u
}

// exchange applies the frames up to the one that answers some requests. It reports whether any
// has said to forget.
func (u *user) exchange(requests ...wire.Request) (forget bool) {
	u.t.Helper()
	u.must(u.session.Handle(u.t.Context(), append(requests, wire.Request{Op: wire.OpHello, ID: helloID})...))
	for answered := false; !answered; {
		frame, err := u.session.Next(u.t.Context())
		u.must(err)
		for _, part := range frame.Parts {
			switch {
			case part.ID == helloID:
				answered = true
			case part.Err != nil:
				u.err = part.Err
			case part.Result != nil:
				u.result = cache.NewResult(u.query, part.Result.Graph)
			default:
				u.must(u.result.Apply(part.Change.Graph))
			}
		}
		forget = forget || frame.Forget
		if u.err != nil {
			continue
		}
		got, err := u.result.Answer()
		u.must(err)
		want, err := live.Read(u.t.Context(), u.viewer, u.Tree.Past(frame.Clock, math.MaxInt), u.query)
		u.must(err)
		if described(got) != described(want) {
			u.t.Fatalf("%s, %v at clock %d:\n got %v\nwant %v", u.name, u.query, frame.Clock, got, want)
		}
	}
	return forget
}

// expectCurrent gives each user a frame, after which its watch must still be running.
func (w *world) expectCurrent(users ...*user) {
	w.t.Helper()
	for _, u := range users {
		u.exchange()
		if u.err != nil {
			w.t.Fatalf("the watch of %s has ended: %v", u.name, u.err)
		}
	}
}

// expectNothingLeft closes the sessions of all users.
func (w *world) expectNothingLeft(users ...*user) {
	w.t.Helper()
	for _, u := range users {
		u.session.Close()
	}
	left := w.hub.Census()
	if left != (live.Census{}) || w.hub.Lanes()+w.hub.Subscriptions()+w.hub.Watches() != 0 {
		w.t.Fatalf("the hub still holds %+v, with %d lanes, %d subscriptions and %d watches",
			left, w.hub.Lanes(), w.hub.Subscriptions(), w.hub.Watches())
	}
}

const (
	forMembers   = "rooms/{r} exists('rooms', r, 'members', auth.sub)"
	forAddressee = "rooms/{r}/msgs/{m} exists('rooms', r, 'members', auth.sub) && (!has(data.to) || data.to == auth.sub)"
	roomMessages = `{"rooms":{"a":{"msgs":[{"last":2},1]}}}`
)

func randomRoomWrite(random *rand.Rand) string {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	room, id, name := pick("a", "a", "b", ""), pick("", "m1", "m2", "m3", "m4"), pick("ann", "bob", "cat")
	message := pick(fmt.Sprintf(`{"text":%d}`, random.IntN(9)), fmt.Sprintf(`{"to":%q}`, name), `{"to":null}`, "null")
	members := fmt.Sprintf(`"members":{%q:%s}`, name, pick("true", "true", "null"))
	messages := fmt.Sprintf(`"msgs":{%q:%s}`, id, message)
	inRoom := pick(members, messages, messages, members+","+messages, `"members":{"ann":true,"bob":true,"cat":true}`)
	write := fmt.Sprintf(`{"rooms":{%q:{%s}}}`, room, inRoom)
	pin := fmt.Sprintf(`{"pins":{%q:{"$link":["rooms",%q,"msgs",%q]}}}`, pick("p", "q"), room, id)
	return pick(write, write, write, write, write, write, pin, fmt.Sprintf(`{"rooms":{%q:null}}`, room), `{"closed":`+pick("true", "null")+`}`)
}

func TestResultsUnderRulesStayRightInLanesAndLeaveNothingBehind(t *testing.T) {
	for _, c := range []struct {
		name    string
		size    int
		refresh time.Duration
	}{
		{"nothing is costly", math.MaxInt, time.Hour},
		{"every result is large", 0, time.Hour},
		{"some results are large", 2500, time.Hour},
		{"every refresh is slow", math.MaxInt, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			live.SetCostly(t, c.size, c.refresh)
			w := newWorld(t)
			gate := w.gate(forMembers, forAddressee, "pins !exists('closed')")
			var users []*user
			for _, text := range []string{roomMessages, `{"rooms":1}`, `{"rooms":[{"first":1},{"msgs":[{"first":1},1]}]}`, `{"pins":[{},{"text":1}]}`} {
				for _, name := range []string{"ann", "ann", "bob", "cat"} {
					users = append(users, w.watchAs(gate, name, text))
				}
			}
			random := rand.New(rand.NewPCG(1, 1))
			for range 100 {
				w.put("%s", randomRoomWrite(random))
				// The others fall behind, and so are evicted long before their next frames.
				for range len(users) / 2 {
					w.expectCurrent(users[random.IntN(len(users))])
				}
			}
			w.expectCurrent(users...)
			if isCostly := c.size < math.MaxInt || c.refresh == 0; isCostly != (w.hub.Lanes() > 0) {
				t.Errorf("there are %d lanes", w.hub.Lanes())
			}
			w.expectNothingLeft(users...)
		})
	}
}

func TestAMemberWhoseVerdictRunsOutOfTimeMovesAloneAndForgets(t *testing.T) {
	live.SetCostly(t, math.MaxInt, 0)
	w := newWorld(t)
	w.put(`{"rooms":{"a":{"members":{"ann":true,"bob":true},"msgs":{"m1":"oak"}}}}`)
	gate := w.gate(forMembers)
	ann, bob := w.watchAs(gate, "ann", roomMessages), w.watchAs(gate, "bob", roomMessages)

	w.put(`{"rooms":{"a":{"members":{"ann":null}}}}`)
	if annForgets, bobForgets := ann.exchange(), bob.exchange(); !annForgets || bobForgets {
		t.Errorf("forget is %v for ann and %v for bob, want it only for ann", annForgets, bobForgets)
	}
	if lanes, atHome := w.hub.Lanes(), w.hub.Census().Subscriptions; lanes != 1 || atHome != 1 {
		t.Errorf("there are %d lanes and %d subscriptions outside them, want one of each", lanes, atHome)
	}

	w.put(`{"rooms":{"a":{"members":{"ann":true}}}}`)
	w.expectCurrent(ann, bob)
	w.expectNothingLeft(ann, bob)
}

func TestUsersWhoAgreeShareALane(t *testing.T) {
	live.SetCostly(t, costlySize, time.Hour)
	w := newWorld(t)
	w.put(`{"rooms":{"a":{"members":{"ann":true,"bob":true,"cat":true},"msgs":{"m1":"oak"}}}}`)
	gate := w.gate(forMembers)
	users := []*user{w.watchAs(gate, "ann", roomMessages), w.watchAs(gate, "bob", roomMessages)}
	w.put(`{"rooms":{"a":{"msgs":{"m2":%q}}}}`, bulk)
	w.expectCurrent(users...)
	users = append(users, w.watchAs(gate, "cat", roomMessages))
	if w.hub.Lanes() != 1 || w.hub.Subscriptions() != 1 {
		t.Errorf("there are %d lanes and %d subscriptions, want one of each", w.hub.Lanes(), w.hub.Subscriptions())
	}
	w.expectNothingLeft(users...)
}
