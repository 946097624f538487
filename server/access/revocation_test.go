package access_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

const roomA = `{"rooms":{"a":{"msgs":[{},{}]}}}`

func TestLosingAccessSaysForgetAndDeletingDoesNot(t *testing.T) {
	for name, catchUp := range map[string]func(*peer) news{"online": func(p *peer) news { return p.exchange() }, "on resume": (*peer).reconnect} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, twoRooms, membersOnly)
			ann := w.connect("ann")
			room := ann.watch(roomA)
			for _, step := range []struct {
				write, want string
				forget      bool
			}{
				{`{"msgs":{"m1":null}}`, `{"rooms":{"a":{"msgs":[{"$key":"m2"}]}}}`, false},
				{`{"members":{"ann":null}}`, `{"rooms":null}`, true},
				{`{"members":{"ann":true}}`, `{"rooms":{"a":{"msgs":[{"$key":"m2"}]}}}`, false},
			} {
				w.put(`{"rooms":{"a":%s}}`, step.write)
				n := catchUp(ann)
				w.equal(ann.holds(room), step.want)
				w.equal(n.forget, step.forget)
				w.equal(n.reset || !step.forget && n.results > 0, false)
			}
		})
	}
}

func TestAnOldTokenIsNoWindowOnHiddenData(t *testing.T) {
	w := newWorld(t, `{"posts":{"open":{"public":true},"withdrawn":{"public":true}}}`, "read posts/{id} data.public")
	ann := w.connect("ann")
	ann.exchange()
	token := ann.resume
	probe := func() news {
		p := w.connect("ann")
		p.watch(`{"posts":[{},{}]}`)
		p.resume = token
		return p.reconnect()
	}
	w.put(`{"posts":{"withdrawn":{"public":false}}}`)
	hidden := probe()
	w.equal(strings.Contains(hidden.text, "withdrawn"), false)
	w.put(`{"posts":{"withdrawn":null}}`)
	w.equal(probe().forget, hidden.forget)
}

func TestATokenResumesOnlyItsOwnSight(t *testing.T) {
	w := newWorld(t, twoRooms, membersOnly)
	tokenOf := func(user string) wire.ResumeToken {
		p := w.connect(user)
		p.exchange()
		return p.resume
	}
	w.enforce("read / true")
	underOtherRules := tokenOf("bob")
	w.enforce(membersOnly)
	bob := w.connect("bob")
	room := bob.watch(roomA)
	_, seal, _ := strings.Cut(string(bob.resume), ".")
	w.equal(bob.reconnect().reset, false)
	for _, token := range []wire.ResumeToken{tokenOf("ann"), tokenOf("root"), underOtherRules, wire.ResumeToken(fmt.Sprintf("%d.%s", w.Latest().Clock()-1, seal))} {
		bob.resume = token
		n := bob.reconnect()
		w.equal(n.reset && n.results == 1, true)
		w.equal(bob.holds(room), `{"rooms":{"a":null}}`)
	}
}

func TestAWriteThatHasWaitedIsJudgedByThePresentRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, `{}`, "write / true")
		ann, handled := w.connect("ann"), make(chan error, 1)
		for range 256 { // as many as a session takes
			w.must(ann.session.Handle(t.Context()))
		}
		go func() {
			handled <- ann.session.Handle(t.Context(), wire.Request{Op: wire.OpWrite, ID: 1, Write: w.parse(`{"a":1}`)})
		}()
		synctest.Wait()
		w.enforce()
		frame, err := ann.session.Next(t.Context())
		w.must(errors.Join(err, <-handled))
		w.equal(strings.Contains(string(wire.JSON.AppendFrame(nil, frame)), `"forbidden"`), true)
	})
}

func TestAWatchedSearchNoticesTheFirstIndex(t *testing.T) {
	for _, user := range []string{"ann", "root"} {
		w := newWorld(t, twoRooms, membersOnly)
		p := w.connect(user)
		found := p.watch(`{"find":[{"search":"elm"},{"text":1}]}`)
		w.declare(tree.Index{Path: "find", Source: "rooms/a/msgs", Words: []string{"text"}})
		p.exchange()
		w.equal(p.holds(found), `{"find":[{"$key":"m2","text":"elm"}]}`)
	}
}
