package propgraph_test

import (
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

const ends = `"end1kind":"N","end1key":"a","end1role":"parent","end1cascading":true,"end2kind":"N","end2key":"b","end2role":"child","end2cascading":false`

func TestAnUnusedGraphAddsNothingToTheLog(t *testing.T) {
	s := openWith(t, server.Config{Data: t.TempDir(), Application: &server.Application{}})
	s.has("", "")
	equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "a")), "")
	s.remove("a")
	equal(t, s.clock(), 0)
	must(t, s.put(`{"$replace":{"other":1}}`))
	must(t, s.put(`{"propgraph":null}`))
	equal(t, s.clock(), 2)
}

func TestOtherInterfacesWriteTheSameGraph(t *testing.T) {
	s := open(t)
	must(t, s.put(`{"propgraph":{"main":{"nodes":{"N":{"a":{"key":"a"},"b":{},"c":{}}},"relations":{"E":{"e":{%s}}}}}}`, ends))
	equal(t, strings.HasPrefix(s.shell(`write (path=("propgraph" "main" "nodes" "N" "b" "name") value="by text")`), "ok"), true)
	equal(t, got(s.view().Traverse("main", "N", "a", ":::"))[0].Node, node{"N", "b", attrs{"name": "by text"}})
	equalNames(t, got(s.view().NodeIndex("main", "N").Phrase("name", "text")), "b")

	must(t, s.put(`{"propgraph":{"main":{"relations":{"E":{"e":{"end1node":null,"end2node":{"$link":["secret"]}}}}}}}`))
	equal(t, s.read(`{"e":{"$alias":["propgraph","main","relations","E","e"],"end1node":1,"end2node":1}}`),
		`{"e":{"end1node":{"$link":["propgraph","main","nodes","N","a"]},"end2node":{"$link":["propgraph","main","nodes","N","b"]}}}`)

	equal(t, strings.HasPrefix(s.shell(`write (path=("propgraph" "main" "nodes" "N" "a") live=false)`), "ok"), true)
	s.has("c", "")
}

func TestDeletingAnyAncestorLeavesASoundGraph(t *testing.T) {
	for write, nodes := range map[string]string{
		`{"$replace":{}}`: "", `{"propgraph":null}`: "", `{"propgraph":{"main":null}}`: "", `{"propgraph":{"main":{"nodes":{"N":null}}}}`: "",
		`{"propgraph":{"main":{"relations":null}}}`: "a b", `{"propgraph":{"main":{"nodes":{"$replace":{"N":{"a":{}}}}}}}`: "a",
	} {
		s := open(t)
		s.add("a", "b")
		s.join("a>b")
		must(t, s.put("%s", write))
		s.has(nodes, "")
		equal(t, s.read(`{"propgraphNeighbours":1}`), `{"propgraphNeighbours":{}}`)
		s.add("a", "b")
		s.join("a>b")
		equalNames(t, s.neighbours("a", ":::"), "b")
		equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "b")), "b")
	}
}

func TestAWriteThatWouldDamageTheGraphIsRefused(t *testing.T) {
	s := open(t)
	s.add("a", "b")
	s.join("a>b")
	clock := s.clock()
	for write, mention := range map[string]string{
		`1`: "holds only", `{"main":1}`: "holds only", `{"main":{"edges":{}}}`: "nodes or relations", `{"a b":{}}`: "partition",
		`{"main":{"nodes":{"a b":{}}}}`: "kind", `{"main":{"nodes":{"N":{"$link":["x"]}}}}`: "holds only",
		`{"main":{"nodes":{"N":{"a":1}}}}`: "object of attributes", `{"main":{"nodes":{"N":{"":{}}}}}`: "key is missing",
		`{"main":{"nodes":{"N":{"a":{"x":{"y":1}}}}}}`: "$value", `{"main":{"nodes":{"N":{"a":{"x":{"$link":["y"]}}}}}}`: "is a link",
		`{"main":{"nodes":{"N":{"a":{"kind":"M"}}}}}`: "differs", `{"main":{"relations":{"E":{"new":{"x":1}}}}}`: "end1kind is missing",
		`{"main":{"relations":{"E":{"a_b":{"end2key":"a"}}}}}`: "cannot change", `{"main":{"relations":{"E":{"a_b":{"end2key":1}}}}}`: "must be a string",
		`{"main":{"relations":{"E":{"a_b":{"end1cascadinglast":1}}}}}`: "true, false", `{"other":{"relations":{"E":{"e":{` + ends + `}}}}}`: "no node",
	} {
		refused(t, s.put(`{"propgraph":%s}`, write), propgraph.ErrInvalid, mention)
	}
	for _, derived := range []string{"propgraphNeighbours", "propgraphNodeWords", "propgraphEdgeWords", "$$propgraph"} {
		refused(t, s.put(`{%q:null}`, derived), graph.ErrInvalidWrite, "")
	}
	equal(t, strings.HasPrefix(s.shell(`write (path=("propgraph" "main" "relations" "E" "a_b" "end1key") live=false)`), "error SEMANTICS"), true)
	equal(t, s.clock(), clock)
}

func TestTheGraphOutlastsConfigurationsRestartsAndRestores(t *testing.T) {
	works := func(s *testServer, k string) {
		t.Helper()
		s.add(k)
		s.join("a-" + k)
		equalNames(t, s.neighbours(k, ":::"), "a")
		equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "a")), "a")
		equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", k)), k)
	}
	config := server.Config{Data: t.TempDir(), Application: application(t, "indexes: {byName: {source: propgraph/main/nodes/N, by: name}}")}
	s := openWith(t, config)
	s.add("a")
	must(t, s.server.Configure(s.ctx, server.Application{}))
	works(s, "b")
	for yaml, mention := range map[string]string{"{propgraphNodeWords: {source: x}}": "keeps one of that name", "{x: {source: propgraphNeighbours}}": "is an index"} {
		err := s.server.Configure(s.ctx, *application(t, "indexes: "+yaml))
		equal(t, err != nil && strings.Contains(err.Error(), mention), true)
	}
	must(t, s.server.Close())

	s = openWith(t, config)
	works(s, "c")
	restored := openWith(t, server.Config{Data: t.TempDir(), Application: &server.Application{}})
	equal(t, restored.shell("restore"+strings.TrimPrefix(s.shell("dump ()"), "ok")), "ok")
	works(restored, "d")
	restored.has("a b c d", "a_b a_c a_d")
}

func TestAnApplicationsOwnDataUnderTheKeyIsLeftAlone(t *testing.T) {
	folder := t.TempDir()
	bare := got(tree.Open(folder, repo.Options{}))
	got(bare.Write(t.Context(), graph.Set(graph.Int(1)).At("propgraph", "mine")).Wait())
	must(t, bare.Close())

	s := openWith(t, server.Config{Data: folder})
	must(t, s.put(`{"propgraph":{"mine":2}}`))
	err := s.StoreNode(s.ctx, "main", node{Kind: "N", Key: "a"})
	equal(t, err != nil && strings.Contains(err.Error(), "move or delete it"), true)
	must(t, s.put(`{"propgraph":null}`))
	s.add("a")
	s.has("a", "")
}

func TestATriggerOfTheApplicationMayWriteTheGraph(t *testing.T) {
	s := openWith(t, server.Config{Data: t.TempDir(), Triggers: []tree.Trigger{{Path: "users/{id}", Run: func(e *tree.Event) error {
		var tx propgraph.Tx
		must(t, tx.StoreNode("main", node{Kind: "N", Key: e.Variables["id"]}))
		return e.Write(tx.Write())
	}}}})
	must(t, s.put(`{"users":{"a":1,"b":1}}`))
	s.has("a b", "")
}
