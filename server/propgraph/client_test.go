package propgraph_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// dial connects a user, whose token is their name.
func (s *testServer) dial(user string) *client.Client {
	web := httptest.NewServer(s.server)
	s.t.Cleanup(web.Close)
	c, err := client.Dial(s.ctx, web.URL, client.WithToken(func(context.Context) (string, error) { return user, nil }))
	must(s.t, err)
	s.t.Cleanup(func() { must(s.t, c.Close()) })
	return c
}

func (s *testServer) readAs(user, form string) string {
	request, reply := httptest.NewRequestWithContext(s.ctx, http.MethodPost, "http://localhost/v1/read", strings.NewReader(form)), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+user)
	s.server.ServeHTTP(reply, request)
	data, _, _ := strings.Cut(string(got(io.ReadAll(reply.Body))), `,"clock"`)
	return strings.TrimPrefix(data, `{"data":`)
}

// watchChildren returns the function that waits until a client sees certain children of a.
func watchChildren(t *testing.T, c *client.Client) func(want string) {
	type neighbour struct {
		Key  string `winnow:"$key"`
		Node struct{ Name string }
		Edge struct{ End1cascading bool }
	}
	// The limit only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	w, err := client.Watch[[]neighbour](ctx, c, client.At("propgraphNeighbours", "main", "N", "a", "parent:E:child:N"), client.Rows(query.First(10)))
	must(t, err)
	return func(want string) {
		t.Helper()
		for seen := "nothing"; seen != want; {
			update, err := w.Next(ctx)
			if err != nil {
				t.Fatalf("the client sees %s, not %s: %v", seen, want, err)
			}
			seen = fmt.Sprint(update.Value)
		}
	}
}

func TestAWriteReachesAWatchingClient(t *testing.T) {
	s := open(t)
	c := s.dial("")
	sees := watchChildren(t, c)
	sees("[]")
	s.add("a", "b", "c")
	s.join("a>b")
	sees("[{a_b {B} {true}}]")
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "b", attrs{"name": "Bea"}}))
	sees("[{a_b {Bea} {true}}]")

	var tx propgraph.Tx
	must(t, tx.StoreEdge("main", between("a-c")))
	must(t, tx.RemoveNode("main", "N", "b"))
	got(c.Write(s.ctx, tx.Write()))
	sees("[{a_c {C} {false}}]")
	s.remove("a")
	sees("[]")
}

func TestOneWriteMayBeTheFirstThatAWatchSeesOfTheGraph(t *testing.T) {
	s := open(t)
	c := s.dial("")
	sees := watchChildren(t, c)
	sees("[]")
	equal(t, s.read(`{"propgraphNodeWords":1}`), `{"propgraphNodeWords":null}`)
	must(t, s.put(`{"propgraph":{"main":{"nodes":{"N":{"a":{},"b":{"name":"B"}}},"relations":{"E":{"e":{%s}}}}}}`, ends))
	sees("[{e {B} {true}}]")
	equalNames(t, got(s.view().NodeIndex("main", "N").Value("name", "b")), "b")
}

func guarded(t *testing.T) *testServer {
	a := application(t, `
rules:
  propgraph/main/nodes/N/{key}:
    read: "!has(data.owner) || data.owner == auth.sub"
    write: "(old == null ? new : old).owner == auth.sub"
  propgraph/main/nodes/N/{key}/diary:
    read: auth.sub == 'bob'
  propgraph/main/relations/E/{key}:
    read: "!has(data.secret)"
    write: auth != null
`)
	a.Access.Authenticate = func(_ context.Context, token string) (access.Claims, error) { return access.Claims{"sub": token}, nil }
	return openWith(t, server.Config{Data: t.TempDir(), Application: a})
}

func TestRulesHideNeighboursAndWordsWithTheirData(t *testing.T) {
	s := guarded(t)
	s.add("a", "b", "c")
	s.join("a-b", "a-c")
	sees := watchChildren(t, s.dial("ann"))
	sees("[{a_b {B} {false}} {a_c {C} {false}}]")

	hidden := between("a-b")
	hidden.Attrs["secret"] = "affair"
	must(t, s.StoreEdge(s.ctx, "main", hidden))
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "c", attrs{"owner": "bob"}}))
	must(t, s.UpdateNode(s.ctx, "main", node{"N", "a", attrs{"diary": "dear diary"}}))
	sees("[{a_c {} {false}}]")

	everything := s.readAs("ann", `{"propgraphNeighbours":1,"propgraphNodeWords":1,"propgraphEdgeWords":1,"$$propgraph":1}`)
	for text, want := range map[string]bool{"a_c": true, `"name"`: true, "a_b": false, "affair": false, "diary": false, "bob": false, "count": false} {
		if strings.Contains(everything, text) != want {
			t.Errorf("%s is in what ann reads: %t\n%s", text, !want, everything)
		}
	}
	const search = `{"x":{"$alias":["propgraphNodeWords","main","N","diary"],"$query":[{"search":"dear"},{}]}}`
	equal(t, s.readAs("ann", search), `{"x":[]}`)
	equal(t, s.readAs("bob", search), `{"x":[{"$key":"a"}]}`)
}

func TestACascadeIsNoWayRoundTheRules(t *testing.T) {
	s := guarded(t)
	for k, owner := range map[string]string{"a": "ann", "b": "ann", "victim": "bob", "bait": "ann"} {
		must(t, s.StoreNode(s.ctx, "main", node{"N", k, attrs{"owner": owner}}))
	}
	s.join("a>b", "b>victim")
	ann := s.dial("ann")
	remove := func(class, kind, k string) error {
		_, err := ann.Write(s.ctx, nil, "propgraph", "main", class, kind, k)
		return err
	}
	refused(t, remove("nodes", "N", "victim"), wire.Forbidden, "may not write")
	err := remove("nodes", "N", "a")
	refused(t, err, wire.Forbidden, "cascades")
	equal(t, strings.Contains(err.Error(), "victim"), false)
	s.has("a b bait victim", "a_b b_victim")

	s.join("b-victim")
	must(t, remove("nodes", "N", "a"))
	s.has("bait victim", "")

	// What a rule of the graph removes is the application's own doing.
	s.add("c")
	s.join("c>victim")
	var user string
	s.on("tidy", func(e *event) error {
		user = e.User
		return e.Tx.RemoveNode("main", "N", "c")
	}, propgraph.NodeDeleted)
	must(t, remove("nodes", "N", "bait"))
	s.has("", "")
	equal(t, user, "ann")
}
