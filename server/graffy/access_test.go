package graffy_test

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/propgraph"
	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	secret = "a secret that is long enough to do"
	rules  = "auth: {secret: " + secret + `}
rules:
  news: {read: "true"}
  notes/{user}: {read: "user == auth.sub || exists('notes', user, 'readers', auth.sub)", write: user == auth.sub}
`
)

func application(t *testing.T, text string) *server.Application {
	t.Helper()
	path := filepath.Join(t.TempDir(), "winnow.yaml")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	a, err := server.ReadApplication(path)
	check(t, err)
	return &a
}

func tokenOf(t *testing.T, user string, lifetime time.Duration) string {
	t.Helper()
	token, err := access.JWT{Secret: []byte(secret)}.Mint(user, lifetime, nil)
	check(t, err)
	return token
}

func TestEveryTransportWantsAToken(t *testing.T) {
	s := open(t, server.Config{Application: application(t, rules)})
	query := text(ask("news"))
	for parameters, why := range map[string]string{"": "/graffy needs a token", "token=forged&": "the token is refused"} {
		for _, op := range []string{"read", "write"} {
			mentions(t, s.call(http.MethodPost, "/graffy?"+parameters+"op="+op, query), "401 unauthorized: "+why)
		}
		mentions(t, s.call(http.MethodGet, "/graffy?"+parameters+"q=%5B%5D", "", "Accept", "text/event-stream"), "401 unauthorized: "+why)
		for _, op := range []string{"read", "write", "watch"} {
			p := s.dial("?" + parameters)
			mentions(t, p.refused(op, ask("news")), "unauthorized: "+why)
			p.isClosed(wire.CloseUnauthorized)
		}
	}

	check(t, s.Configure(t.Context(), *application(t, rules+"anonymous: [graffy]")))
	p, next := s.dial(""), s.events("", query)
	equal(t, p.watch(ask("news"))()+next(), `{news:null}data: [["news",3,"news",V]]`)
	mentions(t, s.post("write", text(set("news", 1))), "403 forbidden: ")
	check(t, s.Configure(t.Context(), *application(t, rules)))
	mentions(t, p.receive(), "unauthorized: /graffy needs a token")
	p.isClosed(wire.CloseUnauthorized)
	mentions(t, next(), "event: graffyerror\ndata: unauthorized: ")
}

func TestTheWaysToShowAToken(t *testing.T) {
	s := open(t, server.Config{Application: application(t, rules)})
	ann := tokenOf(t, "ann", time.Hour)
	change, options := text(in("notes", set("ann", 1))), asJSON(map[string]string{"token": ann})
	const answer = `[["notes",66,V,[["ann",8,1]]]]`
	equal(t, s.call(http.MethodPost, "/graffy?token="+ann+"?opts=&op=write", change), "200 "+answer)
	equal(t, s.call(http.MethodPost, "/graffy?opts="+url.QueryEscape(options)+"&op=read", change), "200 "+answer)
	equal(t, s.call(http.MethodPost, "/graffy?opts=&op=read", change, "Authorization", "Bearer "+ann), "200 "+answer)
	equal(t, s.events("token="+ann+"?", change)(), "data: "+answer)
	equal(t, s.dial("?token="+ann).exchange(`["r","read",%s,{}]`, change), `["r",null,`+answer+`]`)

	p := s.dial("")
	p.sendMessage(`[":pong"]`)
	equal(t, p.exchange(`["r","read",%s,%s]`, change, options), `["r",null,`+answer+`]`)
	equal(t, p.read(in("notes", ask("ann"))), "{notes:{ann:1}}")
	mentions(t, p.exchange(`["r","read",[],{"token":%q}]`, tokenOf(t, "bob", time.Hour)), "another user's")
}

func TestAWatchEndsWithItsToken(t *testing.T) {
	p := open(t, server.Config{Application: application(t, rules)}).dial("?token=" + tokenOf(t, "ann", 2*time.Second))
	reply := p.exchange(`["w","watch",[],{}]`)
	if reply == `["w",null,[]]` { // unless the machine is so slow that it has expired already
		reply = p.receive()
	}
	mentions(t, reply, `["w","unauthorized: the token is refused`)
	p.isClosed(wire.CloseUnauthorized)
}

func TestTheRulesHold(t *testing.T) {
	s := open(t, server.Config{Application: application(t, rules)})
	ann, bob := s.dial("?token="+tokenOf(t, "ann", time.Hour)), s.dial("?token="+tokenOf(t, "bob", time.Hour))
	ann.write(in("notes", in("ann", set("text", "hers"))))
	bob.write(in("notes", in("bob", link("peek", "notes", "ann"), set("text", "his"))))
	equal(t, bob.read(in("notes", in("bob", in("peek", ask("text")))), ask("$clients")), "{notes:{bob:{peek:{text:null}}} $clients:null}")
	notes := bob.watch(in("notes", first(1, ask("text"))))
	for range 2 {
		equal(t, notes(), `{notes:{[bob:{text:"his"}]}}`)
		ann.write(in("notes", in("ann", in("readers", set("bob", true)))))
		equal(t, notes(), `{notes:{[ann:{text:"hers"}]}}`)
		ann.write(in("notes", in("ann", in("readers", gap(least, greatest, 0)))))
	}
	mentions(t, bob.refused("write", in("notes", in("ann", set("text", "defaced")))), "forbidden: ")

	// A range tells nothing of whether it meets a hidden row.
	meets := bob.refused("write", in("notes", gap(bytesOf("a"), bytesOf("b"), 0)))
	mentions(t, meets, "forbidden: you may not write /notes:")
	equal(t, bob.refused("write", in("notes", gap(bytesOf("x"), bytesOf("y"), 0))), meets)

	// One user's id does not stand for another's write.
	ann.do("same", "write", []item{in("notes", in("ann", set("text", "new")))})
	_, failure := bob.try("same", "write", []item{in("notes", in("ann", set("text", "new")))})
	mentions(t, failure, "forbidden: ")
}

func TestPagesOfOtherOriginsAreRefused(t *testing.T) {
	s := open(t, server.Config{Application: &server.Application{Origins: []string{"https://app.example"}}})
	for origin, want := range map[string][2]int{"https://app.example": {101, 200}, "https://other.example": {403, 403}} {
		_, status := s.upgrade("", http.Header{"Origin": {origin}})
		response := s.send(http.MethodPost, "/graffy?opts=&op=write", "[]", "Origin", origin)
		check(t, response.Body.Close())
		equal(t, [2]int{status, response.StatusCode}, want)
	}
}

func TestADeletionCascadesOnlyToWhatItsUserMayDelete(t *testing.T) {
	s := open(t, server.Config{Application: application(t, rules+`  propgraph/main/nodes/User/{user}: {read: "true", write: user == auth.sub}`)})
	var tx propgraph.Tx
	for _, user := range []string{"ann", "bob"} {
		check(t, tx.StoreNode("main", propgraph.Node{Kind: "User", Key: user, Attrs: propgraph.Attrs{"n": 1}}))
	}
	check(t, tx.StoreEdge("main", propgraph.Edge{
		Kind: "Knows", Key: "1",
		End1: propgraph.End{Kind: "User", Key: "bob", Role: "a", Cascading: true},
		End2: propgraph.End{Kind: "User", Key: "ann", Role: "b"},
	}))
	_, err := s.Write(t.Context(), tx.Write())
	check(t, err)

	users := func(n item) item { return in("propgraph", in("main", in("nodes", in("User", n)))) }
	token := "?token=" + tokenOf(t, "bob", time.Hour)
	bob := s.dial(token)
	const refusal = "cascades to a node that the rules do not allow you to delete"
	mentions(t, bob.refused("write", users(remove("bob"))), refusal)
	mentions(t, s.call(http.MethodPost, "/graffy"+token+"&op=write", text(users(remove("bob")))), refusal)
	mentions(t, bob.read(users(first(5))), "[ann:{n:1} bob:{n:1}]")

	s.dial("?token=" + tokenOf(t, "ann", time.Hour)).write(users(remove("ann")))
	mentions(t, bob.read(users(first(5))), "[bob:{n:1}]")
}
