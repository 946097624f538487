package server_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// explore returns the reply of a route of the explorer, which must succeed. Without a body it is a GET.
func (s *testServer) explore(route, body string, header ...string) string {
	s.t.Helper()
	method := map[bool]string{true: http.MethodGet, false: http.MethodPost}[body == ""]
	r, w := httptest.NewRequestWithContext(s.t.Context(), method, "http://localhost/v1/explorer/"+route, strings.NewReader(body)), httptest.NewRecorder()
	for ; len(header) > 0; header = header[2:] {
		r.Header.Set(header[0], header[1])
	}
	s.ServeHTTP(w, r)
	if w.Code != http.StatusOK {
		s.t.Fatalf("%s %.200s: %d %s", route, body, w.Code, w.Body)
	}
	return strings.TrimSuffix(w.Body.String(), "\n")
}

var explorerRoutes = []string{"GET /v1/explorer/status", "GET /v1/explorer/connections", "POST /v1/explorer/node", "POST /v1/explorer/text"}

func TestTheExplorersRoutesAreForAdminsOnItsOwnOrigin(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth+"hosts: db.example")})
	nobodys := start(t, server.Config{Application: application(t, "rules: {/: {read: true, write: true}}")})
	ann, root := "Bearer "+mint(t, "ann", time.Hour), "Bearer "+mint(t, "root", time.Hour)
	for _, route := range explorerRoutes {
		method, path, _ := strings.Cut(route, " ")
		s.request(method, path, "{}").refused(t, 401, wire.Unauthorized, "admin's token")
		s.request(method, path, "{}", "Authorization", ann).refused(t, 403, wire.Forbidden, "for admins")
		s.request(method, path, "{}", "Authorization", root, "Origin", "https://other.example").refused(t, 403, wire.Forbidden, "under origins")
		s.request(method, path+"?token=x", "{}").refused(t, 400, wire.BadRequest, "no parameter")
		nobodys.request(method, path, "{}").refused(t, 403, wire.Forbidden, "for admins")
		equal(t, s.fromPage(method, "other.example", path, "Authorization", root).Code, http.StatusForbidden)
		equal(t, s.fromPage(method, "db.example", path, "Authorization", root).Code, http.StatusOK)
	}
	clock := s.as("ann", "/v1/write", `{"a":1}`).Clock
	equal(t, s.explore("status", "", "Authorization", root), fmt.Sprintf(`{"clock":%d,"version":%q,"user":"root"}`, clock, server.Version()))
}

func TestTheExplorersFilesNeedNoToken(t *testing.T) {
	s := start(t, server.Config{Application: application(t, withAuth)})
	for path, kind := range map[string]string{"/": "text/html", "/explorer.js": "text/javascript", "/explorer.css": "text/css", "/explorer.svg": "image/svg+xml"} {
		if w := s.fromPage(http.MethodGet, "localhost", path); w.Code != http.StatusOK || w.Body.Len() == 0 || !strings.HasPrefix(w.Header().Get("Content-Type"), kind) {
			t.Errorf("%s: %d %v", path, w.Code, w.Header())
		}
	}
	policy := s.fromPage(http.MethodGet, "localhost", "/").Header().Get("Content-Security-Policy")
	if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	s.post("/", "").refused(t, 405, wire.BadMethod, "/ takes GET")
}

func TestANodeIsShownAsItIsStored(t *testing.T) {
	s := start(t, server.Config{})
	equal(t, s.explore("node", `{}`), `{"clock":0,"depth":0,"node":{"key":"","type":"branch"},"earlier":false,"next":null}`)
	long := "a" + strings.Repeat("é", 150)
	first := s.write(`{"v":{"b":{"$bytes":"AP8="},"f":2.0,"i":9223372036854775807,"j":[1.0],"loop":{"$link":["v","loop"]},"root":{"$link":[]},"s":"` + long + `"},"w":{"x":{"y":1}}}`)
	s.write(`{"v":{"f":3}}`)
	const fields = `{"key":"b","type":"bytes","text":"AP8="},{"key":"f","type":"float","text":"2.0"},{"key":"i","type":"integer","text":"9223372036854775807"},{"key":"j","type":"JSON","text":"[1.0]"}`
	const loop = `{"key":"loop","type":"link","target":["v","loop"]}`
	for path, want := range map[string]string{
		`[]`:               `0,"node":{"key":"","type":"branch","rows":[{"key":"v","type":"branch","rows":[` + fields + `],"more":true},{"key":"w","type":"branch","rows":[{"key":"x","type":"branch"}]}]}`,
		`["v"]`:            `1,"node":{"key":"v","type":"branch","rows":[` + fields + `,` + loop + `,{"key":"root","type":"link","target":[]},{"key":"s","type":"string","text":"` + long[:199] + `","more":true}]}`,
		`["v","s"]`:        `2,"node":{"key":"s","type":"string","text":"` + long + `"}`,
		`["v","loop","x"]`: `2,"node":` + loop,
		`["v","f","x"]`:    `3,"node":{"key":"x","type":"absent"}`,
		`["none","x"]`:     `2,"node":{"key":"x","type":"absent"}`,
	} {
		equal(t, s.explore("node", fmt.Sprintf(`{"path":%s,"asof":%d}`, path, first)), fmt.Sprintf(`{"clock":%d,"depth":%s,"earlier":false,"next":null}`, first, want))
	}
	for body, mention := range map[string]string{
		`{"pth":[]}`: "pth", `{"path":"v"}`: "path", `{"path":["\u0000"]}`: "NUL", `{"from":"\u0000"}`: "NUL", `{"asof":999}`: "future", `{"asof":-1}`: "asof", ``: "expected an object",
	} {
		s.post("/v1/explorer/node", body).refused(t, 400, wire.BadRequest, mention)
	}
}

func paddedRows(n int) string {
	rows := make([]string, n)
	for i := range rows {
		rows[i] = fmt.Sprintf(`"%05d":%d`, i, i)
	}
	return "{" + strings.Join(rows, ",") + "}"
}

func TestABranchIsListedInPages(t *testing.T) {
	s := start(t, server.Config{})
	s.write(`{"rows":` + paddedRows(120) + `}`)
	for options, want := range map[string]string{
		`"from":null`:                     "false 00000..00049 00050",
		`"from":"00050"`:                  "true 00050..00099 00100",
		`"from":"00069x"`:                 "true 00070..00119 ",
		`"from":"x"`:                      "true .. ",
		`"backwards":true`:                "true 00070..00119 ",
		`"backwards":true,"from":"00051"`: "true 00001..00050 00051",
		`"backwards":true,"from":"00050"`: "false 00000..00049 00050",
		`"backwards":true,"from":""`:      "false .. 00000",
	} {
		var page struct {
			Node    struct{ Rows []struct{ Key string } }
			Earlier bool
			Next    string
		}
		must(t, json.Unmarshal([]byte(s.explore("node", `{"path":["rows"],`+options+`}`)), &page))
		span := ".."
		if rows := page.Node.Rows; len(rows) > 0 {
			span = rows[0].Key + span + rows[len(rows)-1].Key
		}
		equal(t, fmt.Sprintf("%s: %t %s %s", options, page.Earlier, span, page.Next), options+": "+want)
	}
}

func TestAPageCostsTheSameWhateverIsAroundAndUnderIt(t *testing.T) {
	work := func(rows int) float64 {
		s := start(t, server.Config{})
		// A past clock is read from the store each time, and never from the cache.
		clock := s.write(`{"rows":` + paddedRows(rows) + `}`)
		s.write(`{"later":1}`)
		return testing.AllocsPerRun(3, func() {
			for _, page := range []string{`"path":[]`, `"path":["rows"]`, `"path":["rows"],"backwards":true`} {
				s.explore("node", fmt.Sprintf(`{%s,"asof":%d}`, page, clock))
			}
		})
	}
	if few, many := work(100), work(3000); many > 2*few {
		t.Errorf("pages of 100 rows took %v allocations, and of 3,000 rows %v", few, many)
	}
}

func TestTheConsoleAnswersEachRequest(t *testing.T) {
	s := start(t, server.Config{})
	replies := strings.Split(s.explore("text", "write (path=(\"a\") value=\"<b>\")\nread (name=a)\nread (path=(\"a\") result=value)"), "\n")
	equal(t, len(replies), 3)
	equal(t, strings.HasPrefix(replies[1], `error SYNTAX "on line 2`), true)
	equal(t, replies[2], `ok "<b>"`)
	equal(t, s.read(`{"a":1}`), `{"a":"<b>"}`)
	equal(t, s.fromPage(http.MethodPost, "localhost", "/v1/explorer/text").Header().Get("Content-Type"), "text/plain; charset=utf-8")
	s.post("/v1/explorer/text", "GET / HTTP/1.1\n").refused(t, 400, wire.BadRequest, "speaks HTTP")
}

func TestTheExplorerKeepsToTheLimits(t *testing.T) {
	s := start(t, server.Config{Limits: server.Limits{MessageBytes: 100, Connections: 1, RequestTime: time.Nanosecond}})
	for _, route := range []string{"/v1/explorer/node", "/v1/explorer/text"} {
		s.post(route, strings.Repeat(" ", 101)).refused(t, 413, wire.TooLarge, "100 bytes")
	}
	s.post("/v1/explorer/node", "{}").refused(t, 504, wire.Timeout, "1ns")
	s.dial()
	s.post("/v1/explorer/text", "sync ()").refused(t, 429, wire.TooMany, "1 connections")
}

func TestStoppingTheServerEndsAConsoleThatWaits(t *testing.T) {
	s := start(t, server.Config{Predictable: true})
	dateline := strings.Split(s.explore("text", `write dateline="" (name="a")`), `"`)[1]
	requests := fmt.Sprintf("sync ()\nread dateline=%q (name=\"a\")", dateline[:len(dateline)-1]+"f")
	response, err := s.web.Post("http://"+s.address+"/v1/explorer/text", "", strings.NewReader(requests))
	must(t, err)
	defer response.Body.Close()
	equal(t, s.connectionList("").Connections[0].Kind, "console")
	s.stop()
	replies, err := io.ReadAll(response.Body)
	must(t, err)
	equal(t, string(replies), fmt.Sprintf("ok 1\nerror SHUTDOWN dateline=%q \"the server is stopping; try again shortly\"\n", dateline))
}

type connectionList struct {
	Open, Watches, Queries int
	More                   bool
	Connections            []struct {
		ID               int
		Kind, Peer, User string
		Watches          int
		Queries          []string
	}
	Subscriptions []struct {
		Query   string
		Watches int
	}
}

func (s *testServer) connectionList(parameters string) (r connectionList) {
	s.t.Helper()
	must(s.t, json.Unmarshal([]byte(s.explore("connections"+parameters, "", "Authorization", "Bearer "+mint(s.t, "root", time.Hour))), &r))
	return r
}

func TestConnectionsAreListedWithTheirUsersAndWatches(t *testing.T) {
	s := start(t, server.Config{Application: application(t, ownNotes)})
	socket := s.dial()
	socket.ask("[" + helloWith(mint(t, "ann", time.Hour)) + "," + watchNotes + `,{"op":"watch","id":2,"query":[{"key":"a"}]}]`)
	s.watch(`{"notes":1}`).next()
	batch := s.listenText().send(fmt.Sprintf("auth (%q)\n", mint(t, "root", time.Hour)))
	batch.reply()

	r := s.connectionList("")
	equal(t, fmt.Sprint(r.Open, r.Watches, r.Queries, r.Subscriptions), "3 3 2 [{notes 2} {a 1}]")
	equal(t, fmt.Sprint(r.Connections), fmt.Sprintf("[{3 text %s root 0 []} {2 event stream %s  1 [notes]} {1 WebSocket %s ann 2 [a notes]}]",
		batch.LocalAddr(), r.Connections[1].Peer, socket.LocalAddr()))

	socket.ask(`[{"op":"unwatch","id":1},{"op":"hello","id":3}]`)
	equal(t, fmt.Sprint(s.connectionList("").Subscriptions), "[{a 1} {notes 1}]")
	must(t, socket.Close())
	must(t, batch.Close())
	for deadline := time.Now().Add(giveUp); s.connectionList("").Open != 1; runtime.Gosched() {
		if time.Now().After(deadline) {
			t.Fatalf("closed connections are still listed: %+v", s.connectionList(""))
		}
	}
}

func TestTheListOfConnectionsIsBounded(t *testing.T) {
	s := start(t, server.Config{})
	watches := make([]string, 60)
	for i := range watches {
		watches[i] = fmt.Sprintf(`{"op":"watch","id":%d,"query":[{"key":"k%d%s"}]}`, i+1, i, strings.Repeat("x", 600))
	}
	for range 52 {
		p := s.dial()
		p.send("[" + strings.Join(watches, ",") + "]")
		s.connectionList("") // while the watches start
		p.next()
	}
	r := s.connectionList("")
	newest := r.Connections[0]
	equal(t, fmt.Sprint(r.Open, r.Watches, r.Queries, r.More, len(r.Connections), len(r.Subscriptions)), "52 3120 60 true 50 50")
	equal(t, fmt.Sprint(newest.ID, newest.Watches, len(newest.Queries)), "52 60 10")
	equal(t, newest.Queries[0], "k0"+strings.Repeat("x", 498)+"…")
	rest := s.connectionList("?before=3")
	equal(t, fmt.Sprint(rest.Open, rest.More, len(rest.Connections), rest.Connections[0].ID), "52 false 2 2")
	s.request(http.MethodGet, "/v1/explorer/connections?before=x", "").refused(t, 400, wire.BadRequest, "whole number")
}
