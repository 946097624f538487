package access_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/tree"
)

const (
	membersOnly = "read rooms/{room} exists('rooms', room, 'members', auth.sub)"
	twoRooms    = `{"rooms":{"a":{"members":{"ann":true},"msgs":{"m1":{"text":"oak"},"m2":{"text":"elm"}}},"b":{"members":{"bob":true},"msgs":{"m3":{"text":"oak"}}}}}`
)

// many returns an object with the keys 000 and up.
func many(n int, value string) string {
	members := make([]string, n)
	for i := range members {
		members[i] = fmt.Sprintf(`"%03d":%s`, i, value)
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestTheDefaultIsToDeny(t *testing.T) {
	w := newWorld(t, `{"a":{"b":1}}`)
	w.reads("ann", `[{},1]`, `[]`)
	w.writes("ann", `{"c":1}`, "forbidden")
	w.reads("root", `{"a":1}`, `{"a":{"b":1}}`)

	w.must(w.gate.Set(access.Policy{Authenticate: byName}))
	w.reads("ann", `{"a":1}`, `{"a":{"b":1}}`)
	w.reads("", `{"a":1}`, `{"a":null}`)
	w.writes("ann", `{"c":1}`, "")
	w.writes("", `{"c":1}`, "forbidden")
}

func TestHiddenRowsDoNotUseUpAWindow(t *testing.T) {
	w := newWorld(t, `{"posts":`+many(40, `{"public":false}`)+`}`, "read posts/{id} data.public")
	w.put(`{"posts":{"010":{"public":true},"020":{"public":true},"030":{"public":true}}}`)
	w.reads("", `{"posts":[{"first":2},{}]}`, `{"posts":[{"$key":"010"},{"$key":"020"}]}`)
	w.reads("", `{"posts":[{"last":2},{}]}`, `{"posts":[{"$key":"020"},{"$key":"030"}]}`)
}

func TestNoDetourLeadsToHiddenData(t *testing.T) {
	w := newWorld(t, twoRooms, membersOnly, "read pins true", "read {any}/{thing}/ready true")
	w.put(`{"pins":{"p":{"$link":["rooms","b","msgs","m3"]},"loop":{"$link":["rooms","b","loop"]}},"rooms":{"b":{"loop":{"$link":["pins","loop"]}}}}`)
	w.declare(tree.Index{Path: "find", Source: "rooms/{room}/msgs", Words: []string{"text"}}, tree.Index{Path: "byRoom/{room}", Source: "rooms/{room}/msgs"})
	w.reads("bob", `{"pins":{"p":{"text":1}}}`, `{"pins":{"p":{"text":"oak"}}}`)
	w.reads("ann", `{"pins":{"loop":{"text":1},"p":{"text":1}}}`, `{"pins":{"loop":null,"p":null}}`)
	w.reads("ann", `{"x":{"$alias":["rooms","b"],"msgs":1}}`, `{"x":null}`)
	w.reads("ann", `{"byRoom":[{},{}]}`, `{"byRoom":[{"$key":"a"}]}`)
	w.reads("bob", `{"find":[{},{}]}`, `{"find":[{"$key":"oak"}]}`)
	w.reads("bob", `{"find":[{"search":"elm"},{}]}`, `{"find":[]}`)

	w.enforce("read / true", "read {any} true")
	for _, reserved := range []string{"$$indexes", "$$primitives", "$$types"} {
		w.reads("ann", `{"`+reserved+`":{}}`, `{"`+reserved+`":null}`)
		w.reads("root", `{"`+reserved+`":{}}`, `{"`+reserved+`":{}}`)
	}
}

func TestAnIndexOfWhatRowsLackDoesNotNameHiddenOnes(t *testing.T) {
	w := newWorld(t, `{"users":{"ann":{"mail":"a"},"bob":{"mail":"b"}}}`, "read users/{u} u == auth.sub", "read users/{u}/name true")
	w.declare(tree.Index{Path: "nameless", Source: "users", Where: map[string]json.RawMessage{"name": json.RawMessage("null")}})
	w.reads("ann", `{"nameless":[{},{}]}`, `{"nameless":[{"$key":"ann"}]}`)
}

// What a decision has read is its cost, and what makes a live query start again.
func TestDecidingReadsLittle(t *testing.T) {
	w := newWorld(t, `{"rooms":`+many(100, `{"n":1}`)+`}`)
	w.put(`{"rooms":{"z":{"members":{"ann":{}},"msgs":%s}}}`, many(100, `{"by":"bob"}`))
	w.put(`{"rooms":{"z":{"members":%s}}}`, many(100, "true"))
	w.declare(tree.Index{Path: "byAuthor/{by}", Source: "rooms/z/msgs"})
	const message = `{"rooms":{"z":{"msgs":{"050":1}}}}`
	for _, c := range []struct{ rule, query string }{
		{"read rooms/{room}/msgs/{id} auth.role == 'staff'", `{"rooms":[{"first":1},1]}`},
		{"read byAuthor/{user} user == auth.sub", `{"byAuthor":{"bob":[{"first":1},1]}}`},
		{membersOnly, message},
		{"read rooms/z auth.sub in data.members", message},
		{"read rooms/z exists('rooms', 'z', 'msgs')", message},
		{"read rooms/z data.msgs != null && has(data.members.ann)", message},
	} {
		w.enforce(c.rule)
		_, inputs, err := w.viewer("ann").Read(t.Context(), w.Latest(), w.query(c.query))
		w.must(err)
		if inputs.Exceeds(20) {
			t.Errorf("%s has read %.200s", c.rule, inputs)
		}
	}
}

func TestConditionsInGo(t *testing.T) {
	w := newWorld(t, `{"notes":{"1":{"by":"ann"},"2":{"by":"bob"}}}`)
	mine := func(n tree.Node, r *access.Request) bool {
		by, _ := n.Get("by").Value()
		return by == graph.String(r.Auth["sub"].(string)) // which panics without a token
	}
	w.must(w.gate.Set(access.Policy{Authenticate: byName, Rules: []access.Rule{{
		Path:  "notes/{id}",
		Read:  access.Func(func(r *access.Request) bool { return mine(r.Old, r) }),
		Write: access.Func(func(r *access.Request) bool { return r.Variables["id"] != "0" && mine(r.New, r) }),
	}}}))
	w.reads("ann", `{"notes":1}`, `{"notes":{"1":{"by":"ann"}}}`)
	w.reads("", `{"notes":1}`, `{"notes":null}`)
	w.writes("ann", `{"notes":{"3":{"by":"ann"}}}`, "")
	w.writes("ann", `{"notes":{"4":{"by":"bob"}}}`, "forbidden")
	w.writes("ann", `{"notes":{"0":{"by":"ann"}}}`, "forbidden")
}

func TestANewRowIsJudgedOnceForEqualViewers(t *testing.T) {
	w := newWorld(t, `{"notes":`+many(5, `{"by":"ann"}`)+`}`)
	var asked atomic.Int64
	w.must(w.gate.Set(access.Policy{Authenticate: byName, Rules: []access.Rule{{Path: "notes/{id}", Read: access.Func(func(r *access.Request) bool {
		asked.Add(1)
		return r.Old.Get("by").Exists()
	})}}}))
	first, second := w.connect("ann"), w.connect("ann")
	notes := first.watch(`{"notes":[{},{}]}`)
	before := asked.Load()
	second.watch(notes.form)
	w.equal(asked.Load(), before)

	w.put(`{"notes":{"new":{"by":"bob"}}}`)
	first.exchange()
	second.exchange()
	w.equal(strings.Count(first.holds(notes), "$key"), 6)
	w.equal(asked.Load()-before, int64(1))
}
