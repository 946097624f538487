package access_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

const ownPosts = "write posts/{id} (old == null || old.by == auth.sub) && (new == null || new.by == auth.sub)"

func TestWriteRulesSeeOldAndNew(t *testing.T) {
	w := newWorld(t, `{}`, ownPosts, "read / true")
	w.writes("ann", `{"posts":{"1":{"by":"ann","n":1}}}`, "")
	w.writes("ann", `{"posts":{"1":{"n":{"$inc":1}}}}`, "")
	for _, form := range []string{`{"1":{"n":5}}`, `{"1":{"by":"bob"}}`, `{"1":null}`, `{"2":{"by":"ann"}}`, `{"2":{"by":"bob"},"3":{"by":"ann"}}`, `null`, `{"$replace":{}}`, `7`} {
		w.writes("bob", `{"posts":`+form+`}`, wire.Forbidden)
	}
	w.writes("bob", `{"$replace":{}}`, wire.Forbidden)
	w.reads("bob", `{"posts":1}`, `{"posts":{"1":{"by":"ann","n":2}}}`)
	w.writes("ann", `{"posts":{"1":null}}`, "")
}

func TestRemovingABranchNeedsTheRulesUnderIt(t *testing.T) {
	w := newWorld(t, `{"posts":{"hidden":{"by":"ann"}}}`, "write / true", ownPosts)
	for _, form := range []string{`{"posts":null}`, `{"posts":1}`, `{"posts":{"$replace":{"2":{"by":"bob"}}}}`, `{"$replace":{}}`} {
		w.writes("bob", form, wire.Forbidden)
		w.equal(strings.Contains(w.try("bob", w.parse(form)).Error(), "hidden"), false)
	}
	w.writes("ann", `{"posts":null}`, "")
	w.reads("root", `{"posts":1}`, `{"posts":null}`)
}

func TestAWholeValueCannotSmuggleInAGuardedField(t *testing.T) {
	w := newWorld(t, `{"plans":1}`, "write users/{u} u == auth.sub", "write users/{u}/staff false", "read plans get('users', auth.sub).staff")
	w.writes("bob", `{"users":{"bob":{"staff":true}}}`, wire.Forbidden)
	w.writes("bob", `{"users":{"bob":{"$value":{"staff":true}}}}`, wire.Forbidden)
	w.writes("bob", `{"users":{"bob":{"settings":{"$value":{"staff":true}}}}}`, "")
	w.reads("bob", `{"plans":1}`, `{"plans":null}`)
}

func TestAConditionNeedsTheRightToRead(t *testing.T) {
	w := newWorld(t, twoRooms, membersOnly, "write / true")
	w.writes("ann", `{"rooms":{"a":{"$if":0}}}`, wire.Conflict)
	w.writes("ann", fmt.Sprintf(`{"rooms":{"a":{"$if":%d,"n":1}}}`, w.Latest().Clock()), "")
	for _, form := range []string{`{"rooms":{"b":{"$if":0}}}`, `{"rooms":{"none":{"$if":0}}}`, `{"rooms":{"$if":0}}`, `{"$if":0}`} {
		w.writes("ann", form, wire.Forbidden)
	}
}

func TestARefusalIsTheSameWhateverIsHidden(t *testing.T) {
	w := newWorld(t, `{}`, ownPosts, "write drop true", "write zone true", "write {any}/ann/{row} old == null")
	w.declare(tree.Index{Path: "byAuthor/{by}", Source: "posts"})
	probes := []graph.Write{
		w.parse(`{"secret":{"x":1}}`),
		w.parse(`{"secret":{"x":{"$if":0}}}`),
		graph.Write{}.At("secret", "x"),
		w.parse(`{"drop":1,"posts":{"1":{"n":{"$inc":9223372036854775800}}}}`),
		w.parse(`{"posts":{"1":{"n":{"$inc":9223372036854775800}}},"zone":{"` + strings.Repeat("k", 5000) + `":1}}`),
		w.parse(`{"byAuthor":{"ann":{"1":1}}}`),
		w.parse(`{"$$indexes":{"byAuthor":{"ready":1}}}`),
	}
	var first []string
	for _, state := range []string{
		`{"posts":{"1":{"by":"cy","n":1}}}`,
		`{"secret":1,"posts":{"1":{"by":"ann","n":100}}}`,
		`{"secret":{"$link":["elsewhere"]},"posts":{"1":{"n":"text"}}}`,
	} {
		w.put("%s", state)
		for i, probe := range probes {
			got := fmt.Sprint(w.try("bob", probe))
			first = append(first, got)
			if got != first[i] || got == "<nil>" {
				t.Errorf("probe %d after %s: %.200s, and before: %.200s", i, state, got, first[i])
			}
		}
	}
	w.writes("bob", `{"$$indexes":{"byAuthor":{"ready":1}}}`, wire.BadWrite)
}

func TestARefusalDoesNotNameAHiddenLinksTarget(t *testing.T) {
	w := newWorld(t, `{"inbox":{"$link":["elsewhere"]}}`, "write inbox true")
	w.writes("bob", `{"inbox":{"x":1}}`, wire.Forbidden)
}

func TestOutcomesAreKeptForEachUser(t *testing.T) {
	w := newWorld(t, `{}`, ownPosts, "read / true")
	send := func(user string) error {
		_, err := w.WriteOnce(w.viewer(user).Bind(t.Context()), w.parse(`{"posts":{"1":{"by":"ann"}}}`), wire.Once{Client: "c", Seq: 1}, nil).Wait()
		return err
	}
	w.equal(wire.ErrorOf(send("bob")).Code, wire.Forbidden)
	w.must(send("ann"))
	w.reads("ann", `{"posts":1,"$$clients":1}`, `{"posts":{"1":{"by":"ann"}},"$$clients":null}`)
	w.enforce("write / true")
	w.equal(wire.ErrorOf(send("bob")).Code, wire.Forbidden)
	w.reads("root", `{"$$clients":[{},{}]}`, `{"$$clients":[{"$key":"ann"},{"$key":"bob"}]}`)
}
