package access_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A model is one user before a plain copy of the whole tree.
type model struct {
	all        *graph.Graph
	user, role string
	rules      []modelRule
}

// A modelRule is a read rule in CEL, and the same in Go for the path of its node.
type modelRule struct {
	path, text string
	holds      func(m model, at key.Path) bool
}

func (m model) is(text string, path ...string) bool {
	return text != "" && m.all.Lookup(path...).Value == graph.String(text)
}

func (m model) isMember(room string) bool {
	return m.user != "" && m.all.Lookup("rooms", room, "members", m.user).Kind >= graph.KindLeaf
}

// ruleChoices has the alternatives for each pattern.
func ruleChoices() (choices [][]modelRule) {
	member := modelRule{text: "exists('rooms', r, 'members', auth.sub)", holds: func(m model, at key.Path) bool { return m.isMember(at[1]) }}
	own := modelRule{text: "u == auth.sub", holds: func(m model, at key.Path) bool { return at[1] == m.user }}
	author := modelRule{text: "data.by == auth.sub", holds: func(m model, at key.Path) bool { return m.is(m.user, at.Child("by")...) }}
	listed := modelRule{text: "auth.sub in data.members", holds: member.holds}
	public := modelRule{text: "get('rooms', r, 'title') == 'oak'", holds: func(m model, at key.Path) bool { return m.is("oak", "rooms", at[1], "title") }}
	for _, c := range []struct {
		path  string
		rules []modelRule
	}{
		{"/", nil}, {"{top}/ann", nil}, {"rooms", nil}, {"rooms/{r}", []modelRule{member, member, listed, public}}, {"rooms/lobby", nil},
		{"rooms/{r}/title", []modelRule{member}}, {"rooms/{r}/msgs/{m}", []modelRule{member, author, author, public}},
		{"rooms/lobby/msgs/{m}", []modelRule{author}}, {"rooms/{r}/msgs/{m}/n", []modelRule{member}}, {"rooms/{r}/msgs/{m}/text", []modelRule{public}},
		{"users/{u}", []modelRule{own}}, {"users/{u}/mail", []modelRule{own}}, {"pins", nil}, {"byAuthor/{u}", []modelRule{own}},
	} {
		rules := append(c.rules,
			modelRule{text: "true", holds: func(model, key.Path) bool { return true }},
			modelRule{text: "auth != null", holds: func(m model, _ key.Path) bool { return m.user != "" }},
			modelRule{text: "auth.role == 'staff'", holds: func(m model, _ key.Path) bool { return m.role == "staff" }})
		for i := range rules {
			rules[i].path = c.path
		}
		choices = append(choices, rules)
	}
	return choices
}

var (
	modelIndexes = []tree.Index{
		{Path: "byAuthor/{by}", Source: "rooms/{r}/msgs", By: []string{"n"}},
		{Path: "find", Source: "rooms/{r}/msgs", Words: []string{"text"}},
		{Path: "unranked", Source: "rooms/{r}/msgs", Where: map[string]json.RawMessage{"n": json.RawMessage("null")}},
	}
	// givenAway are the fields that each index tells of.
	givenAway = map[string][]string{"byAuthor": {"by", "n"}, "find": {"text"}, "unranked": {"", "n"}}
)

// allows finds the rule for a path by ranking all that match.
func (m model) allows(path key.Path) bool {
	var best *modelRule
	bestRank := ""
	for i, rule := range m.rules {
		rank, matches := "", true
		for j, part := range strings.FieldsFunc(rule.path, func(r rune) bool { return r == '/' }) {
			matches = matches && j < len(path) && (part[0] == '{' || part == path[j])
			if part[0] == '{' {
				rank += "0"
			} else {
				rank += "1"
			}
		}
		if matches && (best == nil || len(rank) > len(bestRank) || len(rank) == len(bestRank) && rank > bestRank) {
			best, bestRank = &m.rules[i], rank
		}
	}
	if givenAway[path[0]] != nil && bestRank == "" {
		return true
	}
	return best != nil && best.holds(m, path[:len(bestRank)])
}

func (m model) reveals(index string, row key.Path) bool {
	return !slices.ContainsFunc(givenAway[index], func(field string) bool { return !m.allows(slices.Concat(row, strings.Fields(field))) })
}

func (m model) filter(path key.Path, branch *graph.Graph) (kept *graph.Graph, some bool) {
	kept = graph.New(graph.Range(key.Min, key.Max, 0))
	for n := range branch.Rows(key.Min, key.Max, 0, len(path) == 0) {
		at := path.Child(n.Key)
		visible, inIndex := m.allows(at), givenAway[at[0]] != nil
		if n.Kind == graph.KindBranch {
			var witnessed bool
			n.Children, witnessed = m.filter(at, n.Children)
			visible = witnessed || visible && (!inIndex || len(at) == 1)
		} else if inIndex {
			visible = visible && m.reveals(at[0], n.Value.Path())
		}
		if visible {
			kept.PutAt(nil, n)
			some = true
		}
	}
	return kept, some
}

// sight returns all that the user may read, with the results of the searches.
func (m model) sight() *graph.Graph {
	g, _ := m.filter(nil, m.all)
	for text, part := range map[string]string{"oak": "oak", "ri*": "river"} {
		g.PutAt(key.Path{query.SearchKey, text}, graph.Branch("find", 0))
		for room := range m.all.Lookup("rooms").Children.Rows(key.Min, key.Max, 0, false) {
			for msg := range room.Children.Lookup("msgs").Children.Rows(key.Min, key.Max, 0, false) {
				row := key.Path{"rooms", room.Key, "msgs", msg.Key}
				if m.all.Lookup("find").Kind == graph.KindBranch && strings.Contains(msg.Children.Lookup("text").Value.Text(), part) && m.reveals("find", row) {
					g.PutAt(query.Search(text, "find"), graph.Leaf(key.Tuple(room.Key, msg.Key), graph.Link(row...), 0))
				}
			}
		}
	}
	return g
}

func pick(t *rapid.T, from ...string) string { return rapid.SampledFrom(from).Draw(t, "") }

// expand replaces each <name> in a text with a random one of its forms.
func expand(t *rapid.T, text string) string {
	forms := map[string][]string{
		"room": {`"a"`, `"b"`, `"lobby"`}, "user": {`"ann"`, `"bob"`}, "id": {`"m1"`, `"m2"`, `"m3"`, `"m4"`}, "n": {"1", "2", "3", "null"},
		"text": {`"oak"`, `"river"`, `"oak river"`, "null"}, "in": {"true", "true", "null"},
		"msg":    {`{"by":<user>,"n":<n>,"text":<text>}`, `{"by":<user>}`, `{"n":<n>}`, `{"text":<text>}`, `{"$replace":{"by":<user>}}`, `{}`, `7`, "null"},
		"whole":  {`{"title":<text>,"members":{<user>:true},"msgs":{"m1":<msg>,"m2":<msg>,"m3":<msg>}}`},
		"target": {`["rooms",<room>,"msgs",<id>]`, `["rooms",<room>]`, `["users",<user>]`},
		"write": {
			`{"rooms":{<room>:{"msgs":{<id>:<msg>}}}}`, `{"rooms":{<room>:{"members":{<user>:<in>}}}}`, `{"rooms":{<room>:{"msgs":{<id>:<msg>},"members":{<user>:<in>}}}}`,
			`{"rooms":{<room>:{"title":<text>}}}`, `{"rooms":{<room>:{"$replace":<whole>}}}`, `{"pins":{<id>:{"$link":<target>}}}`, `{"pins":{<id>:null}}`,
			`{"users":{<user>:{"name":<text>,"mail":<text>}}}`, `{"rooms":{<room>:null}}`, `{"rooms":{<room>:{"msgs":null}}}`, `{"rooms":{"$replace":{<room>:<whole>}}}`, `{"users":null}`,
		},
		"window": {`{"first":1}`, `{"first":2}`, `{"last":1}`, `{"last":2}`, `{}`, `{"first":1,"after":"m1x"}`, `{"last":2,"before":"m3x"}`},
		"fields": {`1`, `{}`, `{"text":1}`, `{"by":1,"n":1,"title":1,"mail":1}`},
		"query": {
			`{"rooms":{<room>:{"msgs":[<window>,<fields>]}}}`, `{"rooms":[<window>,{"title":1,"msgs":[<window>,<fields>]}]}`, `{"rooms":1}`, `{"rooms":{<room>:<fields>}}`,
			`{"pins":[<window>,<fields>]}`, `{"me":{"$alias":["users",<user>],"mail":1,"name":1}}`, `{"users":[<window>,<fields>]}`, `[<window>,<fields>]`,
			`{"byAuthor":{<user>:[<window>,<fields>]}}`, `{"byAuthor":1}`, `{"find":[<window>,1]}`, `{"unranked":[<window>,<fields>]}`,
			`{"find":[{"search":"oak","first":2},<fields>]}`, `{"find":[{"search":"ri*","last":1},<fields>]}`, `{"$$indexes":1,"rooms":{}}`,
		},
	}
	for {
		before, rest, found := strings.Cut(text, "<")
		if !found {
			return text
		}
		name, after, _ := strings.Cut(rest, ">")
		text = before + pick(t, forms[name]...) + after
	}
}

// An auditor compares each frame of a peer with the model.
type auditor struct {
	*peer
	rules *[]modelRule
	// told holds the paths that the peer has been sent, as keys or in links.
	told map[string]bool
}

func (a auditor) check(frame *wire.Frame) {
	all, err := a.Past(frame.Clock, math.MaxInt).Read(a.t.Context(), nil, query.All().Of())
	a.must(err)
	user, role, _ := strings.Cut(a.token, " ")
	sight := model{all, user, role, *a.rules}.sight()
	for _, part := range frame.Parts {
		for _, payload := range []*wire.Payload{part.Result, part.Change} {
			if w := a.watches[part.ID]; w != nil && payload != nil {
				a.checkNodes(sight, nil, payload.Graph)
				a.checkBounds(w, nil, payload.Graph)
			}
		}
	}
	for _, w := range a.watches {
		if got, want := a.holds(w), a.shape(sight, w.query); got != want {
			a.t.Fatalf("%q at %d holds for %s\n got %s\nwant %s", a.token, frame.Clock, w.form, got, want)
		}
	}
}

func (a auditor) checkNodes(sight *graph.Graph, path key.Path, sent *graph.Graph) {
	for n := range sent.Rows(key.Min, key.Max, 0, false) {
		at := path.Child(n.Key)
		if seen := sight.Lookup(at...); seen.Kind != n.Kind || seen.Value != n.Value {
			a.t.Fatalf("%q was sent %s = %s, which it may not read", a.token, at, n.Value)
		}
		a.told[at.String()] = true
		for target := n.Value.Path(); len(target) > 0; target = target[:len(target)-1] {
			a.told[target.String()] = true
		}
		a.checkNodes(sight, at, n.Children)
	}
}

// checkBounds lets a span name only what the query does, or the peer has been told.
func (a auditor) checkBounds(w *watched, path key.Path, sent *graph.Graph) {
	for n := range sent.Nodes() {
		if n.Kind != graph.KindAbsent {
			a.checkBounds(w, path.Child(n.Key), n.Children)
			continue
		}
		for _, bound := range []string{n.Key, n.End} {
			k := strings.TrimSuffix(bound, "\x01")
			if !slices.Contains([]string{key.Min, key.Max, "$", "%"}, k) && !strings.Contains(w.form, k+`"`) && !a.told[path.Child(k).String()] && !a.told[path.Child(bound).String()] {
				a.t.Fatalf("%q learns of %s from a span for %s", a.token, path.Child(k), w.form)
			}
		}
	}
}

func TestEveryFrameIsWhatItsUserMayRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t, expand(t, `{"rooms":{"a":<whole>,"b":<whole>,"lobby":<whole>},"pins":{"m1":{"$link":<target>}}}`))
		var rules []modelRule
		changeRules := func() {
			var texts []string
			rules = nil
			for _, choices := range ruleChoices() {
				if rapid.Bool().Draw(t, "") {
					rule := choices[rapid.IntRange(0, len(choices)-1).Draw(t, "")]
					rules, texts = append(rules, rule), append(texts, fmt.Sprintf("read %s %s", rule.path, rule.text))
				}
			}
			t.Logf("rules %q", texts)
			w.enforce(texts...)
		}
		changeRules()
		if rapid.Bool().Draw(t, "") {
			w.declare(modelIndexes...)
		}
		var peers []*peer
		// Users who watch the same share subscriptions, and part when their verdicts do.
		common := []string{expand(t, "<query>"), expand(t, "<query>")}
		for _, token := range []string{"ann", "ann", "cat", "bob", ""} {
			p := w.connect(token)
			p.inspect = auditor{p, &rules, map[string]bool{}}.check
			p.watch(common[0])
			p.watch(common[1])
			p.watch(expand(t, "<query>"))
			peers = append(peers, p)
		}
		for range 25 {
			p := peers[rapid.IntRange(0, len(peers)-1).Draw(t, "")]
			step := expand(t, pick(t, "<write>", "<write>", "<write>", "<write>", "<write>", "<write>", "<write>", "watch", "resume", "token", "rules", "indexes"))
			t.Logf("%q: %s", p.token, step)
			switch step {
			case "watch":
				p.watch(expand(t, pick(t, "<query>", common[0])))
			case "resume":
				w.put("%s", expand(t, "<write>"))
				p.reconnect()
			case "token":
				if p.token != "" {
					p.token = p.token[:3] + pick(t, "", " staff")
					p.pass.Show(t.Context(), p.token)
				}
			case "rules":
				changeRules()
			case "indexes":
				w.must(w.Declare(t.Context(), modelIndexes[rapid.IntRange(0, 3).Draw(t, ""):]))
			default:
				w.put("%s", step)
			}
			// The last ones read slowly.
			for _, p := range peers[:rapid.IntRange(len(peers)-2, len(peers)).Draw(t, "")] {
				p.exchange()
			}
		}
	})
}
