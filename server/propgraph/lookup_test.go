package propgraph_test

import (
	"testing"
)

func TestLookups(t *testing.T) {
	s := open(t)
	for k, a := range map[string]attrs{
		"1": {"text": "The oak by the River: a+b is 3.14", "n": 42, "ab": "cd", "bytes": []byte("oak"), "end1key": "oak"},
		"2": {"text": "river oak, snake_case + 東京都", "n": 42.0, "a": "x", "tags": []string{"new\nline", "<b>"}},
		"3": {"text": "Oak", "n": true, "home": map[string]any{"city": "New York", "geo": map[string]any{"x.y": -5}}},
		"4": {"text": "", "home.city": "York", "title": "oak"},
		"5": {"text": "b a c b"},
	} {
		must(t, s.StoreNode(s.ctx, "main", node{"N", k, a}))
	}
	must(t, s.StoreNode(s.ctx, "other", node{"N", "9", attrs{"text": "oak"}}))
	must(t, s.StoreNode(s.ctx, "main", node{"M", "9", attrs{"text": "oak"}}))
	x := s.view().NodeIndex("main", "N")

	type positions = map[string][]int
	for asked, want := range map[[2]string]positions{
		{"text", "OAK"}: {"1": {2}, "2": {2}, "3": {1}}, {"text", "the"}: {"1": {1, 4}}, {"text", "oa"}: {}, {"text", "oak*"}: {}, {"text", "river oak"}: {},
		{"text", "a+b"}: {"1": {6}}, {"text", "a"}: {"5": {2}}, {"text", "14"}: {"1": {9}}, {"text", "3.14"}: {}, {"text", ""}: {},
		{"text", "snake_case"}: {"2": {3}}, {"text", "snake"}: {}, {"text", "+"}: {"2": {4}}, {"text", "東京都"}: {"2": {5}}, {"text", "京"}: {},
		{"ab", "cd"}: {"1": {1}}, {"a", "bcd"}: {}, {"n", "42"}: {"1": {1}, "2": {1}}, {"n", "true"}: {"3": {1}},
		{"tags", "line"}: {"2": {2}}, {"home", "york"}: {"3": {3}}, {"home.city", "york"}: {"3": {2}, "4": {1}}, {"home.town", "york"}: {},
		{"bytes", "oak"}: {}, {"key", "1"}: {}, {"kind", "n"}: {}, {"end1key", "oak"}: {"1": {1}}, {"", "oak"}: {}, {"\x00", "oak"}: {},
	} {
		if found := got(x.Word(asked[0], asked[1])); len(found)+len(want) > 0 {
			t.Log(asked)
			equal(t, found, want)
		}
	}
	for phrase, want := range map[string]string{
		"river oak": "2", "oak river": "", `"by  the, river"`: "1", "oak": "1 2 3", "3.14": "1", "a b": "", "c b": "5", "b b": "", "snake_case +": "2", "...": "",
	} {
		equalNames(t, got(x.Phrase("text", phrase)), want)
	}
	for asked, want := range map[[2]string]string{
		{"text", "oak"}: "3", {"text", "oak "}: "", {"text", ""}: "4", {"n", "42"}: "1 2", {"n", "42.0"}: "2", {"home.city", "new york"}: "3",
		{"home.geo.x.y", "-5"}: "3", {"home.geo.x.y", "5"}: "", {"home.geo", `{"x.y":-5}`}: "3", {"tags", `["new\nline","<b>"]`}: "2",
	} {
		equalNames(t, got(x.Value(asked[0], asked[1])), want)
	}

	x.CaseSensitive = true
	equal(t, got(x.Word("text", "Oak")), positions{"3": {1}})
	equalNames(t, got(x.Phrase("text", "the river")), "")
	equalNames(t, got(x.Value("text", "oak")), "")
	equalNames(t, got(s.view().NodeIndex("main", "unknown").Value("text", "oak")), "")
}

func TestLookupsFollowChangesToNodesAndEdges(t *testing.T) {
	s := open(t)
	equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "a")), "")
	s.add("a", "b")
	e := between("a-b")
	e.Attrs["note"] = "old friends"
	must(t, s.StoreEdge(s.ctx, "main", e))
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "b", attrs{"name": "a"}}))
	equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "a")), "a b")
	equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "b")), "")
	equalNames(t, got(s.view().EdgeIndex("main", "E").Phrase("note", "Old Friends")), "a_b")
	equalNames(t, got(s.view().EdgeIndex("main", "E").Value("end1role", "parent")), "")
	equal(t, s.read(`{"propgraphEdgeWords":{"main":{"E":{"note":[{"search":"fri*"},{"end2node":{"name":1}}]}}}}`),
		`{"propgraphEdgeWords":{"main":{"E":{"note":[{"$key":"a_b","end2node":{"name":"a"}}]}}}}`)

	s.remove("a", "b")
	equal(t, s.read(`{"propgraphEdgeWords":1,"propgraphNodeWords":1}`), `{"propgraphEdgeWords":{},"propgraphNodeWords":{}}`)
}
